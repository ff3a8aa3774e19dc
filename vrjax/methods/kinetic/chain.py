"""One Gaussian beam through a row of crystals, on the solver's grid."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vrjax.methods.kinetic.bins import Profile
from vrjax.methods.kinetic.equation import cross_crystal, legs_needed
from vrjax.methods.kinetic.grid import FEWEST_POSITIONS_PER_U, WINDOW, Grid
from vrjax.methods.kinetic.medium import Medium
from vrjax.methods.kinetic.ripple import Source
from vrjax.numerics.arguments import nan_unless

# The narrowest Gaussian that the grid carries, in grid spacings.
NARROWEST = 1.1


class Course(NamedTuple):
    """A beam and the crystals in its way. The first three are vectors, one element a crystal."""

    radius_m: Any
    length_m: Any
    entry_angle_rad: Any
    divergence_rad: Any
    smearing_rad: Any


class Needs(NamedTuple):
    """What a course asks of the grid."""

    legs: Array
    span: Array
    positions: Array

    def met_by(self, grid: Grid) -> Array:
        fits = (self.legs <= grid.legs) & (self.span <= grid.span)
        return fits & (self.positions <= grid.positions)


class Outcome(NamedTuple):
    exit: Profile  # in rad, from the beam's axis
    channeled: Array
    nuclear_exposure: Array


def find_needs(medium: Medium, course: Course, refinement: float) -> Needs:
    bend, time = _scaled(medium, course)
    blur = jnp.hypot(course.divergence_rad, course.smearing_rad) / medium.critical_angle
    # Each crystal may reflect by up to two θc. Under 1e-3 of the beam scatters past this margin.
    margin = 6 * blur + 12 * jnp.sqrt(medium.diffusion * time.sum()) + 2 * time.size + 2 * WINDOW
    return Needs(
        legs=legs_needed(medium, bend, time, refinement).max(),
        span=jnp.sum(bend * time) + 2 * margin,
        positions=FEWEST_POSITIONS_PER_U / medium.thermal_width,
    )


def follow_course(grid: Grid, medium: Medium, course: Course, *, averaged: bool = False) -> Outcome:
    """The beam after the last crystal, or NaN if the grid is too small for it.

    A parallel beam's reflection swings with its entry angle. `averaged` gives the mean of a swing.
    """
    valid = find_needs(medium, course, grid.refinement).met_by(grid)
    valid &= ~jnp.isnan(course.entry_angle_rad).any()
    bend, time = _scaled(medium, course)
    time = jnp.where(valid, time, 0)
    turn = bend * time
    # The outer array is periodic. Planes that are further from the beam than it can show do
    # nothing, so they may as well be at the furthest that it can.
    far = (grid.span - turn.sum()) / 2
    entry = course.entry_angle_rad / medium.critical_angle
    entry = jnp.clip(entry, turn - jnp.cumsum(turn) - far, turn + far)
    # The array's zero lies along each crystal's planes, and at last in the middle of the beam.
    middle = -turn.sum() / 2
    shift = entry - turn - jnp.append(entry[1:], middle)

    variance = (course.divergence_rad / medium.critical_angle) ** 2
    excess = jnp.maximum((NARROWEST * grid.spacing) ** 2 - variance, 0)
    angle, k = grid.angle(grid.outer_angles), grid.wave_number(grid.outer_angles)
    from_axis = (angle + entry[0] + grid.span / 2) % grid.span - grid.span / 2
    beam = jnp.exp(-(from_axis**2) / (2 * (variance + excess)))

    def cross(beam: Array, crystal: Any) -> tuple[Array, Array]:
        bend, time, shift, source = crystal
        beam, *results = cross_crystal(grid, medium, bend, time, beam, source)
        return jnp.fft.irfft(jnp.fft.rfft(beam) * jnp.exp(-1j * k * shift)), jnp.stack(results)

    first = Source(-entry[0], variance, excess, jnp.asarray(float(not averaged)))
    crystals = bend, time, shift, Source(*(jnp.zeros_like(time).at[0].set(x) for x in first))
    beam, results = lax.scan(cross, beam / beam.sum(), crystals)
    channeled, exposure = results.T
    blur = jnp.exp(-((k * course.smearing_rad / medium.critical_angle) ** 2) / 2)
    beam = jnp.fft.irfft(jnp.fft.rfft(beam) * blur)

    weights = time + 1e-12  # Crystals of no length still have an average.
    step = grid.spacing * medium.critical_angle
    return Outcome(
        Profile(beam, nan_unless(valid, (angle[0] + middle) * medium.critical_angle), step),
        nan_unless(valid, jnp.clip(channeled[-1], 0, 1)),
        nan_unless(valid, jnp.sum(weights * exposure) / weights.sum()),
    )


def _scaled(medium: Medium, course: Course) -> tuple[Array, Array]:
    """Each crystal's bend and time, in the units of `medium`."""
    bend = medium.unit_length / medium.critical_angle / course.radius_m
    return bend, course.length_m / medium.unit_length
