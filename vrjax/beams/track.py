"""`track`: particles through a crystal with faces, nuclear collisions and energy loss."""

import math
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.beams.batches import follow, seed_of
from vrjax.beams.track_limits import track_warnings
from vrjax.methods.tracking.crossing import Outcome
from vrjax.methods.tracking.plan import SWITCH, Rays
from vrjax.numerics.arguments import as_float, checked, is_traced
from vrjax.reflection.beam import RADIUS
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal
from vrjax.setup.particles import Particles
from vrjax.setup.points import broadcast_shape, check_types

_COORDINATES = "x_m", "x_slope", "y_m", "y_slope", "delta", "alive"


def track(
    key: Array,
    crystal: BentCrystal,
    beam: Beam,
    particles: Particles,
    *,
    nuclear_collisions: bool = True,
    breakup_length_m: ArrayLike = np.inf,
) -> Particles:
    """The particles at z = length, after a Monte Carlo of their way through the crystal.

    They enter and leave by any face, and fly straight outside. Inside they feel the planes, scatter
    on nuclei and electrons, lose energy, and may be absorbed. One that is absorbed stays where that
    happened, with its incoming `delta`. One that came in dead is left as it was. `channeled` and
    `path_m` are filled in. All angles are taken to be small.

    The crystal, the beam and the particles broadcast against each other. The same `key` gives the
    same result. This works under `jit` and `vmap`, but has no derivatives. Outside `jit`, a new
    count of particles compiles nothing, and a case beyond the model's limits gives a warning.

    Args:
        key: One random key.
        crystal: Its `entry_angle_rad` is that of the z axis.
        beam: The species, and the momentum at `delta` = 0. Its divergence plays no part.
        particles: At z = 0.
        nuclear_collisions: False leaves out the strong force.
        breakup_length_m: The mean free path in amorphous matter of any further loss on nuclei,
            such as an ion's electromagnetic break-up.
    """
    check_types(crystal, beam)
    if not isinstance(particles, Particles):
        raise ValueError(f"particles must be a vrjax.Particles, got {type(particles).__name__}.")
    breakup = checked("breakup_length_m", breakup_length_m, RADIUS, "Use inf for no break-up.")
    seed, given = seed_of(key), prepared((crystal, beam, particles, breakup))
    crystal, beam, particles, breakup = given
    found = send(seed, crystal, beam, particles, nuclear_collisions, breakup)
    if not is_traced(crystal, beam, breakup):
        for message in track_warnings(crystal, beam, breakup if nuclear_collisions else 0.0):
            warnings.warn(message, stacklevel=2)
    return as_results(behind(crystal, particles, found))


def send(
    seed: Any,
    crystal: BentCrystal,
    beam: Beam,
    particles: Particles,
    nuclear_collisions: bool,
    breakup_length_m: Any = np.inf,
    switch: float = SWITCH,
) -> Outcome:
    """What the crystal does to each. The arguments must be `prepared`."""
    rays = rays_of(crystal, beam, particles, nuclear_collisions, breakup_length_m, switch)
    return follow(seed, crystal, beam.charge, rays)


def rays_of(
    crystal: BentCrystal,
    beam: Beam,
    particles: Particles,
    nuclear_collisions: bool,
    breakup_length_m: Any,
    switch: float,
) -> Rays:
    """In the crystal's own frame. For concrete arguments, its differences are taken in float64."""
    coordinates = {name: getattr(particles, name) for name in _COORDINATES}
    shape = broadcast_shape(crystal, beam, **coordinates, breakup_length_m=breakup_length_m)
    xp: Any = jnp if is_traced(crystal, beam, particles, breakup_length_m) else np
    x, x_slope, y, y_slope, delta, alive = (_of_rank(shape, x) for x in coordinates.values())
    x, x_slope, y, y_slope = (xp.where(alive, value, 0) for value in (x, x_slope, y, y_slope))
    length, radius, width, height = (
        _of_rank(shape, getattr(crystal, name))
        for name in ("length_m", "radius_m", "width_m", "height_m")
    )
    entry, miscut = (_of_rank(shape, x) for x in (crystal.entry_angle_rad, crystal.miscut_rad))
    twist = _of_rank(shape, crystal.torsion_rad_per_m) * y

    gaps = xp.where(width == np.inf, np.inf, x), width - x, height / 2 + y, height / 2 - y
    # Bounds on what a straight flight adds to each gap. Those that miss cost no more than this.
    inwards, upwards = (x_slope + entry + miscut) * length, y_slope * length
    gains = inwards, length**2 / radius - inwards, upwards, -upwards
    misses = sum(gap + xp.maximum(gain, 0) < 0 for gap, gain in zip(gaps, gains, strict=True)) > 0
    return Rays(
        number=xp.arange(math.prod(shape), dtype=np.uint32).reshape(shape),
        sent=alive & ~misses,
        momentum_gev=_of_rank(shape, beam.momentum_gev) * (1 + delta),
        mass_gev=beam.mass_gev,
        length_m=length,
        radius_m=radius,
        profile=crystal.curvature_profile,
        entry_angle_rad=x_slope + entry - twist,
        miscut_rad=miscut + twist,
        y_slope=y_slope,
        gaps_m=gaps,
        nuclear=nuclear_collisions * 1.0,
        breakup_per_m=1 / breakup_length_m,
        switch=switch,
    )


def behind(crystal: BentCrystal, particles: Particles, found: Outcome) -> Particles:
    """The particles as `found` leaves them."""
    xp: Any = jnp if is_traced(crystal, particles, found) else np
    shape = found.path_m.shape
    x, x_slope, y, y_slope, delta, alive = (
        _of_rank(shape, getattr(particles, name)) for name in _COORDINATES
    )
    depth = _of_rank(shape, crystal.length_m) - found.short_m
    fields = (
        xp.where(alive, x + xp.where(alive, x_slope, 0) * depth - found.offset_m, x),
        x_slope - found.deflection_rad,
        xp.where(alive, y + xp.where(alive, y_slope, 0) * depth + found.sideways_m, y),
        y_slope + found.sideways_rad,
        delta - xp.where(alive & ~found.absorbed, 1 + delta, 0) * found.momentum_lost,
        alive & ~found.absorbed & ~xp.isnan(found.path_m),
        found.channeled,
        found.path_m,
    )
    return jax.tree.unflatten(jax.tree.structure(particles), fields)


def prepared(arguments: Any) -> Any:
    """With NumPy arrays for the concrete leaves, and a refusal of derivatives on the others."""
    return jax.tree.map(lambda x: _constant(x) if is_traced(x) else _on_host(x), arguments)


def as_results(tree: Any) -> Any:
    """With JAX arrays in the current precision. For NumPy leaves, that compiles nothing."""

    if is_traced(tree):
        return jax.tree.map(lambda x: jnp.asarray(x) if x.dtype == bool else as_float(x), tree)
    return jax.device_put(jax.tree.map(np.asarray, tree))


def _on_host(x: Any) -> Any:
    return np.asarray(x, bool if x.dtype == bool else float) if isinstance(x, Array) else x


def _of_rank(shape: tuple[int, ...], x: Any) -> Any:
    x = x if is_traced(x) else np.asarray(x)
    return x.reshape((1,) * (len(shape) - x.ndim) + x.shape)


@jax.custom_jvp
def _constant(value: Array) -> Array:
    return value


@_constant.defjvp
def _(primals: Any, tangents: Any) -> Any:
    raise ValueError(
        "Tracking has no derivatives: whether a particle is captured is a step function of the "
        "arguments. Differentiate beam_distribution or simulate without particles, or wrap the "
        "arguments in jax.lax.stop_gradient."
    )
