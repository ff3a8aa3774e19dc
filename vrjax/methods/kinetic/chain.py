"""One Gaussian beam through a row of crystals, on the solver's grid."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vrjax.methods.kinetic.bins import Cumulative, accumulate
from vrjax.methods.kinetic.course import Course
from vrjax.methods.kinetic.crossing import cross_crystal
from vrjax.methods.kinetic.grid import Grid, damped_wave
from vrjax.methods.kinetic.ripple import Source
from vrjax.numerics.arguments import nan_unless
from vrjax.numerics.programs import brief_program, scan_programs

# The narrowest Gaussian that the grid carries, in grid spacings.
NARROWEST = 1.1
_NO_LENGTH_M = 1e-17  # Crystals of no length still have an average.


class Outcome(NamedTuple):
    exit: Cumulative  # in rad, from the beam's axis
    channeled: Array  # in the last crystal
    nuclear_exposure: Array  # over the whole length
    exposures: Array  # in each crystal
    total: Array  # The probability that each crystal gave back, before rounding was divided out.


class _Frame(NamedTuple):
    first_rad: Array  # The exit angle of the outer array's first point.
    step_rad: Array
    lengths_m: Array
    spoiler: Array  # 0, or NaN for an invalid beam


def follow_course(grid: Grid, course: Course) -> Outcome:
    """The beam after the last crystal, or NaN if the grid is too small for it."""

    def cross(beam: Array, crystal: Any) -> tuple[Array, Any]:
        stage, source, shift, blur = crystal
        beam, *results = cross_crystal(grid, stage, beam, source)
        return _moved(beam, shift, blur, grid=grid), results

    beam, crystals, frame = _start(course, grid=grid)
    beam, results = scan_programs(cross, beam, crystals)
    return _outcome(beam, results, frame)


@brief_program
def _start(course: Course, *, grid: Grid) -> tuple[Array, Any, _Frame]:
    """The beam on the outer array, and what is to be done with it at each crystal."""
    # Through this sum, the slope of an invalid result is NaN in every argument.
    everything: Any = sum(jnp.sum(x.real) for x in jax.tree.leaves(course))
    valid = course.needs(grid.refinement).met_by(grid) & jnp.isfinite(everything)
    stages = course.stages._replace(time=jnp.where(valid, course.stages.time, 0))
    turn = stages.curvature * stages.time
    # The outer array is periodic. Planes that are further from the beam than it can show do
    # nothing, so they may as well be at the furthest that it can.
    far = (grid.span - turn.sum()) / 2
    entry = jnp.clip(stages.entry, turn - jnp.cumsum(turn) - far, turn + far)
    # The array's zero lies along each crystal's planes, and at last in the middle of the beam.
    middle = -turn.sum() / 2
    shift = entry - turn - jnp.append(entry[1:], middle)
    blur = jnp.zeros_like(turn).at[-1].set(course.smearing**2)

    variance = course.divergence**2
    excess = jnp.maximum((NARROWEST * grid.spacing) ** 2 - variance, 0)
    angle = grid.angle(grid.outer_angles)
    from_axis = (angle + entry[0] + grid.span / 2) % grid.span - grid.span / 2
    beam = jnp.exp(-(from_axis**2) / (2 * (variance + excess)))

    first = Source(-entry[0], variance, excess, jnp.ones(()))
    sources = Source(*(jnp.zeros_like(turn).at[0].set(x) for x in first))
    frame = _Frame(
        first_rad=(angle[0] + middle) * course.unit_rad,
        step_rad=grid.spacing * course.unit_rad,
        lengths_m=stages.time * stages.medium.unit_length + _NO_LENGTH_M,
        spoiler=nan_unless(valid, 0 * everything),
    )
    return beam / beam.sum(), (stages, sources, shift, blur), frame


@brief_program
def _moved(beam: Array, shift: Array, variance: Array, *, grid: Grid) -> Array:
    k = grid.wave_number(grid.outer_angles)
    return jnp.fft.irfft(jnp.fft.rfft(beam) * damped_wave(variance * k**2 / 2, k * shift))


@brief_program
def _outcome(beam: Array, results: list[Array], frame: _Frame) -> Outcome:
    (channeled, exposure, total), (first_rad, step_rad, lengths, spoiler) = results, frame
    exit_angles = accumulate(beam, first_rad, step_rad)
    return Outcome(
        exit_angles._replace(sums=exit_angles.sums + spoiler),
        jnp.clip(channeled[-1], 0, 1) + spoiler,
        jnp.sum(lengths * exposure) / lengths.sum() + spoiler,
        exposure + spoiler,
        total,
    )
