"""Particles through a crystal of finite length: x″(z) = (F − V′(x))/pv.

The kernel solves the same motion for a unit mass, ẍ = F − V′(x), in the time z/√pv. Speeds are
then in √eV, and a slope x′ is speed/√pv.
"""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from vrjax.coherent.field import MOST_HARMONICS, NODES, Field, tabulated_field
from vrjax.numerics.arguments import (
    FINITE,
    NON_NEGATIVE,
    Rule,
    aligned,
    as_float,
    checked,
    is_traced,
    nan_unless,
)
from vrjax.numerics.reversible import call_reversibly
from vrjax.numerics.schedule import repeat_while, short_scan
from vrjax.physics.constants import ANGSTROM_PER_M, EV_PER_GEV
from vrjax.potentials.base import Potential, checked_potential, cusp_positions, parameter
from vrjax.reflection.beam import centrifugal_force, checked_beam

# The fourth-order symplectic splitting SRKN₆ᵇ of Blanes and Moan, J. Comput. Appl. Math. 142
# (2002) 313. Each stage is a drift and a kick; a step's last kick is also the next one's first.
_A1, _A2 = 0.245298957184271, 0.604872665711080
_B1, _B2, _B3 = 0.0829844064174052, 0.396309801498368, -0.0390563049223486
_DRIFTS = np.array([_A1, _A2, 0.5 - _A1 - _A2, 0.5 - _A1 - _A2, _A2, _A1])
_KICKS = np.array([_B2, _B3, 1 - 2 * (_B1 + _B2 + _B3), _B3, _B2, 2 * _B1])
_KICKED_BEFORE = _B1 + np.cumsum(_KICKS) - _KICKS

_FEWEST_STEPS_PER_PERIOD = 24
_MOST_STEPS = 10**8
_STEPS_PER_DECISION = 128
_SMALL_ANGLE = Rule(lambda x: abs(x) <= 0.1, "between −0.1 and 0.1")


class Trajectory(NamedTuple):
    """A path through the crystal. The last axis of each array runs from entry to exit."""

    distance_m: Array
    """z, along the planes."""
    position: Array
    """x in Å, outwards from the centre of the bend and measured against the bent planes."""
    deflection_rad: Array
    """The change of direction in the laboratory so far, positive against the bend."""


def deflection(
    potential: Potential,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    length_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    entry_position: ArrayLike,
    *,
    refinement: float = 1.0,
) -> Array:
    """The angle in rad by which a crystal turns one particle: x′(L) − x′(0) − L/R.

    The entry angle is −x′(0), positive towards the bend, and the entry position is x(0) in Å.
    A particle is reflected for 0 < entry angle < L/R; a channeled one ends near −L/R. There is
    no incoherent scattering.

    The potential must be smooth: one with cusps is refused. Each particle takes equal steps,
    one for each wavelength of the potential's highest harmonic at its top speed, times
    `refinement`. Time grows with the number of planes crossed; memory does not, even for
    gradients.
    """
    arguments = (pv_gev, radius_m, length_m, entry_angle_rad, entry_position)
    return _checked_paths(potential, *arguments, refinement, legs=1).deflection_rad[..., -1]


def trajectory(
    potential: Potential,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    length_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    entry_position: ArrayLike,
    *,
    points: int = 513,
    refinement: float = 1.0,
) -> Trajectory:
    """The path whose end `deflection` gives, at `points` equally spaced depths from 0 to L.

    Its accuracy does not depend on `points`.
    """
    if not isinstance(points, int | np.integer) or points < 2:
        raise ValueError(
            f"points must be an integer of at least 2, got {points!r}. "
            "It sets a shape, so under jax.jit it must be static."
        )
    arguments = (pv_gev, radius_m, length_m, entry_angle_rad, entry_position)
    return _checked_paths(potential, *arguments, refinement, legs=int(points) - 1)


def checked_entry_angle(entry_angle_rad: ArrayLike) -> Any:
    return checked("entry_angle_rad", entry_angle_rad, _SMALL_ANGLE, "The unit is rad, not µrad.")


def _checked_paths(
    potential: Potential,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    length_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    entry_position: ArrayLike,
    refinement: float,
    legs: int,
) -> Trajectory:
    potential = checked_potential(potential)._smoothed()
    if cusp_positions(potential).size:
        raise ValueError(
            f"Tracking needs a smooth potential, and this {type(potential).__name__} has cusps. "
            "Use a crystal with u > 0 or a FourierPotential; finite_angle takes any potential."
        )
    pv, radius = checked_beam(pv_gev, radius_m)
    particles = aligned(
        pv_gev=pv,
        radius_m=radius,
        length_m=checked("length_m", length_m, NON_NEGATIVE),
        entry_angle_rad=checked_entry_angle(entry_angle_rad),
        entry_position=checked("entry_position", entry_position, FINITE),
    )
    paths = _paths(potential, particles, parameter("refinement", refinement), legs)
    if not is_traced(paths) and np.isnan(paths.deflection_rad).any():
        if not tabulated_field(potential).resolved:
            raise ValueError(
                "Tracking needs a finite, smooth potential that repeats with its positive "
                f"`period`, and this one does not die out within {MOST_HARMONICS} harmonics. "
                "Check the period, or smooth it as thermal motion does."
            )
        raise ValueError(
            f"A particle would need over {_MOST_STEPS:.0e} steps, with length_m up to "
            f"{np.max(length_m):g}. Check the units, or use particle_angle for a thick crystal."
        )
    return paths


@eqx.filter_jit
def _paths(potential: Potential, particles: Any, refinement: Array, legs: int) -> Trajectory:
    pv, radius, length, entry_angle, position = map(as_float, particles)
    root_pv = jnp.sqrt(EV_PER_GEV * pv)

    def integrate(potential: Potential, *state: Array) -> Array:
        # The table is built in here so that derivatives are taken in the potential's few
        # parameters, not in the table's many entries. Under vmap it is still built only once.
        return _integrate(tabulated_field(potential), legs, *state)

    def path(*state: Array) -> Array:
        return call_reversibly(integrate, potential, *state, as_float(refinement))

    force, time = centrifugal_force(pv, radius), ANGSTROM_PER_M * length / root_pv
    paths = jnp.vectorize(path, signature="(),(),(),()->(n,2)")
    positions, impulses = jnp.unstack(paths(force, time, position, -entry_angle * root_pv), axis=-1)
    distances = jnp.linspace(jnp.zeros_like(length), length, legs + 1, axis=-1)
    return Trajectory(
        jnp.broadcast_to(distances, positions.shape), positions, impulses / root_pv[..., None]
    )


def _integrate(
    field: Field, legs: int, force: Array, time: Array, x: Array, speed: Array, refinement: Array
) -> Array:
    """Rows of (position in Å, impulse from the planes in √eV), at entry and after each leg."""
    force, time, x = force * field.spacing, time / field.spacing, x / field.spacing
    periods = _top_speed(field, force, time, x, speed) * time / NODES
    density = refinement * jnp.maximum(field.harmonics, _FEWEST_STEPS_PER_PERIOD).astype(x.dtype)
    valid = field.resolved & (periods * density <= _MOST_STEPS) & jnp.isfinite(x)
    steps = jnp.where(valid, jnp.floor(periods * density / legs) + 1, 0).astype(jnp.int32)
    dt = time / (legs * steps.astype(x.dtype))
    stages = tuple(map(as_float, (_DRIFTS, _KICKS, _KICKED_BEFORE)))

    # Position is kept within a period, and the planes' impulse apart from the centrifugal one:
    # either would otherwise lose the digits that matter, above all in float32.
    def step(last: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        done, periods, x, impulse = state
        velocity = speed + force * (dt * done.astype(x.dtype)) + impulse
        span = jnp.where(done < last, dt, 0)

        def stage(moved: tuple[Array, Array], weights: tuple[Array, ...]) -> Any:
            (shift, kicks), (drift, kick, kicked_before) = moved, weights
            shift += drift * span * (velocity + (kicks + force * dt * kicked_before))
            return (shift, kicks + kick * span * field.force(x + shift)), None

        (shift, kicks), _ = short_scan(stage, (jnp.zeros_like(x),) * 2, stages)
        crossed = jnp.floor((x + shift) / NODES)
        done = jnp.minimum(done + 1, last)
        return done, periods + crossed, x + shift - crossed * NODES, impulse + kicks

    def leg(state: tuple[Array, ...], number: Array) -> tuple[tuple[Array, ...], Array]:
        last, burst = number * steps, max(_STEPS_PER_DECISION // legs, 8)
        state = repeat_while(lambda state: state[0] < last, partial(step, last), state, gpu=burst)
        _, periods, x, impulse = state
        position = (periods * NODES + x) * field.spacing
        return state, jnp.stack([position, impulse - first_kick(x)])

    def first_kick(x: Array) -> Array:
        return _B1 * dt * field.force(x)

    # Adding `zero` makes the whole carry vary over the same axes under shard_map.
    zero = jnp.zeros_like(dt)
    periods = jnp.floor(x / NODES) + zero
    x = x - periods * NODES
    start: tuple[Array, ...] = (jnp.zeros_like(steps), periods, x, first_kick(x))
    _, rows = lax.scan(leg, start, jnp.arange(legs + 1, dtype=jnp.int32))
    return nan_unless(valid, rows)


def _top_speed(field: Field, force: Array, time: Array, x: Array, speed: Array) -> Array:
    """A bound on the particle's speed. A channeled one is not accelerated by the bend."""
    critical = jnp.sqrt(2 * jnp.ptp(field.energies))
    nodes = np.arange(0, NODES, NODES // 64)
    ahead = (as_float(nodes) - x) % NODES
    barrier = jnp.max(field.energies[nodes] - force * ahead)
    energy = speed**2 / 2 + jnp.take(field.energies, jnp.round(x).astype(jnp.int32) % NODES)
    # The margin covers the rounding of x to a node.
    channeled = energy + jnp.max(jnp.abs(field.taylor[0])) < barrier
    free = jnp.maximum(jnp.abs(speed), jnp.abs(speed + force * time))
    return lax.stop_gradient(2 * critical + jnp.where(channeled, 0, free))
