"""A beam with incoherent scattering, one particle at a time."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.methods.tracking.plan import Plan, prepare
from vrjax.methods.tracking.steps import cross
from vrjax.methods.tracking.tables import Tables
from vrjax.numerics.arguments import aligned, as_float, is_traced, nan_unless
from vrjax.numerics.schedule import in_chunks
from vrjax.potentials.crystals import Crystal
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed
from vrjax.setup.loose import as_objects

MOST_STEPS = 10**7
_GEOMETRY = "radius_m", "length_m", "entry_angle_rad"
_CPU_CHUNK, _GPU_CHUNK = 2048, 2**20


class TrackedBeam(NamedTuple):
    """What became of each particle."""

    deflection_rad: Array
    """The change of direction across the planes, positive against the bend."""
    sideways_rad: Array
    """The change of direction along the planes."""
    channeled: Array
    """Whether it is trapped between two planes at the exit."""
    nuclear_exposure: Array
    """The mean density of nuclei along its path, over that in amorphous matter."""


def track_beam(
    key: Array,
    crystal: Crystal,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    length_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    *,
    mass_gev: ArrayLike,
) -> TrackedBeam:
    """Monte Carlo through a bent crystal, with scattering on nuclei and electrons.

    There is one particle for each element of the broadcast arguments. It enters at a random place
    between the planes, at its entry angle, which is positive towards the bend. The same `key`
    gives the same particles. `crystal` comes from `planar_potential`, with u > 0.

    Time grows with the number of planes crossed, and memory does not. A crossing of more than
    10⁷ steps is refused. There are no derivatives: `beam_distribution` has them.
    """
    geometry = {"radius_m": radius_m, "length_m": length_m, "entry_angle_rad": entry_angle_rad}
    return cross_lattice(key, *as_objects(crystal, pv_gev, mass_gev, **geometry))


def cross_lattice(key: Array, crystal: BentCrystal, beam: Beam) -> TrackedBeam:
    """`track_beam` for the objects. The beam's divergence and the crystal's faces play no part."""
    crystal, beam = _without_derivatives((crystal, beam))
    geometry = {name: getattr(crystal, name) for name in _GEOMETRY}
    species = {name: getattr(beam, name) for name in ("momentum_gev", "mass_gev")}
    same_rank = dict(zip([*geometry, *species], aligned(**geometry, **species), strict=True))
    tables, plan, steps = prepare(
        changed(crystal, **{name: same_rank[name] for name in geometry}),
        changed(beam, **{name: same_rank[name] for name in species}),
    )
    if not is_traced(steps) and (most := np.max(np.asarray(steps), initial=0)) > MOST_STEPS:
        raise ValueError(
            f"A particle would need {most:.1e} steps, and the limit is {MOST_STEPS:.0e}. They grow "
            "with the length times the angle to the planes, which scattering adds to: check that "
            "length_m and radius_m are in m and entry_angle_rad in rad, or take a shorter crystal."
        )
    return follow(_checked_key(key), tables, plan, steps)


@jax.jit
def follow(key: Array, tables: Tables, plan: Plan, steps: Array) -> TrackedBeam:
    """Track a particle for each element of `plan`. An impossible one takes no step and is NaN."""
    shape = np.broadcast_shapes(*(x.shape for x in jax.tree.leaves(plan)))
    valid = (steps <= MOST_STEPS) & jnp.isfinite(sum(plan.soft_variances))
    plan = plan._replace(length=jnp.where(valid, plan.length, 0))
    plans = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), plan)
    keys = jax.random.split(key, plans.length.size)
    found = in_chunks(jax.vmap(partial(cross, tables)), keys, plans, cpu=_CPU_CHUNK, gpu=_GPU_CHUNK)
    deflection, sideways, channeled, exposure = (x.reshape(shape) for x in found)
    return TrackedBeam(
        nan_unless(valid, as_float(deflection * plan.unit_rad)),
        nan_unless(valid, as_float(sideways * plan.unit_rad)),
        channeled & valid,
        nan_unless(valid, as_float(exposure)),
    )


def _checked_key(key: Any) -> Array:
    if isinstance(key, Array | np.ndarray) and key.dtype == np.uint32 and key.shape == (2,):
        return jax.random.wrap_key_data(jnp.asarray(key))
    if isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and not key.ndim:
        return key
    raise ValueError(
        f"key must be one random key, such as jax.random.key(0), got {key!r}. "
        "For more particles, give an array of entry angles."
    )


def _without_derivatives(inputs: Any) -> Any:
    return jax.tree.map(lambda x: _constant(x) if is_traced(x) else x, inputs)


@jax.custom_jvp
def _constant(value: Array) -> Array:
    return value


@_constant.defjvp
def _(primals: Any, tangents: Any) -> Any:
    raise ValueError(
        "track_beam has no derivatives: whether a particle is captured is a step function of the "
        "arguments. Differentiate beam_distribution, or wrap them in jax.lax.stop_gradient."
    )
