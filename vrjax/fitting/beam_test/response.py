"""The crystal's deflection at every entry angle, from the solver at a few dozen of them.

As the entry angle t changes, the reflected peak stays at its deflection, while the channeled and
captured peaks move with t − bend. So each distribution is split in two, and each part is
interpolated in the frame in which it stands still. Both are kept as Fourier transforms over the
deflection, in which a shift is a phase.

A *rough* response is solved on a coarser grid and at half of the angles. It serves for the first
rounds of a fit, and for derivatives: a small error in those moves no fit of a true model.
"""

import itertools
import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline

from vrjax.beams.solver import prepare
from vrjax.fitting.beam_test.counts import Floats
from vrjax.fitting.beam_test.parameters import varied
from vrjax.matter.medium import find_medium
from vrjax.methods.kinetic.bins import Cumulative
from vrjax.methods.kinetic.course import Stage
from vrjax.methods.kinetic.fan import cross_fan
from vrjax.methods.kinetic.grid import Grid, choose_grid, rise
from vrjax.numerics.programs import brief_program, program
from vrjax.numerics.threads import in_threads
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed

# The spacing of the deflections at which a response is known.
STEP = 1 / 8
# The rms of each beam that is solved for. It fills the gaps between the closest of them.
KNOT_WIDTH = 0.06
# This far from the planes, the crystal is amorphous.
REACH = 40.0
# The refinement of a rough response's grid.
ROUGH_GRID = 0.58

_BEAMS_PER_CALL = 8
_KNOTS_STEP = 16  # Their number comes in steps, so that rounds share their compiled code.

Report = Callable[[int, int], None]


class Setup(NamedTuple):
    """What is known of a beam test."""

    crystal: BentCrystal
    beam: Beam
    unit_rad: float
    refinement: float


class Response(NamedTuple):
    """Solved at `origin`, and linear in the crystal's parameters about there."""

    origin: dict[str, Floats]
    knots: Floats  # entry angles
    spline: Floats  # (power, interval, knot): the weight of each knot between two of them
    spectra: Array  # (knot, part, wave number)
    slopes: dict[str, Array]

    def at(self, entry: Array, k: Array, values: dict[str, Array]) -> Array:
        """The transform of the deflection's density at each entry angle, along a new last axis."""
        spectra = self.spectra
        for name in sorted(self.slopes.keys() & values.keys()):
            spectra += (values[name] - self.origin[name]) * self.slopes[name]
        bend, first_bend = values["bend"], self.origin["bend"]
        place = entry - (bend - first_bend) * _along(entry, first_bend)
        place = jnp.clip(place, self.knots[0], self.knots[-1])
        i = jnp.clip(jnp.searchsorted(self.knots, place) - 1, 0, self.knots.size - 2)
        weights = jnp.polyval(self.spline[:, i], (place - self.knots[i])[:, None])
        mixed = partial(jnp.tensordot, weights, axes=1, precision="highest")
        still, moving = jnp.unstack(mixed(spectra.real) + 1j * mixed(spectra.imag), axis=1)
        return still + moving * jnp.exp(-1j * (entry - bend)[:, None] * k[None])


def solve_response(
    setup: Setup,
    origin: dict[str, float],
    entries: tuple[float, float],
    deflection: Floats,
    report: Report,
    near: Response | None = None,
    fineness: float = ROUGH_GRID,
) -> Response:
    """With the slopes of a response from `near` the origin, or else with its own.

    It holds over the range of `entries`, and is transformed over the even grid of `deflection`.
    `fineness` multiplies the grid's refinement. `report` hears how many of how many beams are done.
    """
    bend = origin["bend"]
    knots = _knots(bend, setup.refinement)
    first, last = np.searchsorted(knots, entries)
    gap = 2 if fineness < 1 else 1
    solved = knots[::gap][max(first // gap - 2, 0) : last // gap + 3]
    stage, tangents = _linear_stage(setup.crystal, setup.beam, setup.unit_rad, origin)
    arguments = stage, tangents if near is None else None, setup.unit_rad
    solve = partial(_linear_parts, *arguments, grid=_grid(setup, bend, fineness), gap=gap)
    spectra = _transformed(_in_batches(solve, solved, report), solved, bend, deflection)

    knots = np.append(knots, knots[-1] * 2 ** (np.arange(1, -knots.size % _KNOTS_STEP + 1) / 4))
    value, *slopes = np.moveaxis(_resampled(solved, spectra, knots), 1, 0)
    if near is None:
        by_name = dict(zip(sorted(origin), slopes, strict=True))
    else:
        by_name = {name: _resampled(near.knots, x, knots) for name, x in near.slopes.items()}
    point = {name: np.array(number, float) for name, number in origin.items()}
    return Response(point, knots, CubicSpline(knots, np.eye(knots.size)).c, value, by_name)


def _knots(bend: float, refinement: float) -> Floats:
    """Close where channeling begins and ends, and fairly close where reflection ends."""
    knots = [-REACH]
    while knots[-1] < bend + REACH:
        t = knots[-1]
        gap = min(max(1 / 8, 0.3 * (abs(t) - 1)), max(1 / 3, 0.25 * abs(t - bend)))
        knots.append(t + gap / refinement)
    return np.array(knots)


def _along(entry: Array, bend: Array | Floats) -> Array:
    """The share of a change in the bend by which a knot moves: 0 at the start, 1 at the end."""
    return rise(jnp.maximum(entry / bend, 0), 0, 1)


def _grid(setup: Setup, bend: float, fineness: float) -> Grid:
    """With room for a shallower potential, whose critical angle is smaller."""
    crystal, lattices = setup.crystal, [setup.crystal.lattice]
    roomy = changed(crystal, radius_m=crystal.length_m / (1.4 * bend * setup.unit_rad))
    grid = prepare([roomy], setup.beam, refinement=setup.refinement)[1]
    capacity = grid.legs // choose_grid(lattices, setup.refinement, 1).legs
    return choose_grid(lattices, fineness * setup.refinement, capacity)


def _in_batches(solve: Callable[[Floats], Any], knots: Floats, report: Report) -> Floats:
    """An even number of them, each with its share of the costly beams."""
    calls = 2 * math.ceil(knots.size / _BEAMS_PER_CALL / 2)
    padded = np.pad(knots, (0, calls * _BEAMS_PER_CALL - knots.size), constant_values=-REACH)
    done, reporting = itertools.count(1), threading.Lock()

    def reported(batch: Floats) -> Floats:
        parts = np.asarray(solve(batch))
        with reporting:
            report(next(done) * knots.size // calls, knots.size)
        return parts

    report(0, knots.size)
    batches = list(padded.reshape(-1, calls).T)
    return np.concatenate(np.stack(in_threads(reported, batches), axis=1))[: knots.size]


def _transformed(parts: Floats, knots: Floats, bend: float, deflection: Floats) -> Any:
    """The parts over a mesh's wave numbers, less what lies beyond that mesh."""
    k = 2 * np.pi * np.fft.rfftfreq(deflection.size, STEP)
    angles = STEP * (np.arange(parts.shape[-1]) - (parts.shape[-1] - 1) / 2) - bend / 2
    true = angles + np.stack([0 * knots, knots], axis=1)[:, None, :, None]
    parts = parts * ((deflection[0] <= true) & (true <= deflection[-1]))
    phase = np.outer(angles - deflection[0], k)
    rows = parts.reshape(-1, angles.size)
    spectra = (rows @ np.cos(phase) - 1j * (rows @ np.sin(phase))).reshape(*parts.shape[:-1], -1)
    # Dividing by the bins' own transform leaves samples of the density.
    return spectra * np.exp(-1j * np.outer([0, bend], k)) / np.sinc(k * STEP / (2 * np.pi))


def _resampled(knots: Floats, spectra: Any, others: Floats) -> Any:
    weights = CubicSpline(knots, np.eye(knots.size))(np.clip(others, knots[0], knots[-1]))
    return np.tensordot(weights, spectra, axes=1)


@brief_program
def _linear_stage(
    crystal: BentCrystal, beam: Beam, unit_rad: Any, origin: dict[str, Any]
) -> tuple[Stage, Stage]:
    """The crystal as the solver takes it, and its derivatives by sorted name along a last axis."""
    names = sorted(origin)

    def stage(vector: Array) -> tuple[Stage, Stage]:
        values = dict(zip(names, vector, strict=True))
        actual = varied(crystal, values)
        medium = find_medium(actual, beam)
        time = medium.time(crystal.length_m)
        curvature = values["bend"] * unit_rad / medium.critical_angle / time
        return (Stage(medium, curvature, jnp.array(actual.curvature_profile), time, 0 * time),) * 2

    tangents, value = jax.jacfwd(stage, has_aux=True)(jnp.array([origin[name] for name in names]))
    return value, tangents


@program
def _linear_parts(
    stage: Stage, tangents: Stage | None, unit_rad: Any, knots: Any, *, grid: Grid, gap: int
) -> Array:
    """(knot, the value and then each derivative, part, bin). No histogram's shape enters here."""
    count = round(grid.span / STEP)
    first_bend = stage.curvature * stage.time * stage.medium.critical_angle / unit_rad
    edges = STEP * (jnp.arange(count + 1.0) - count / 2) - first_bend / 2

    def parts(stage: Stage) -> Array:
        ratio = unit_rad / stage.medium.critical_angle
        bend = stage.curvature * stage.time / ratio
        entries = knots + (bend - first_bend) * _along(knots, first_bend)

        def split(exit_angles: Cumulative, entry: Array) -> Array:
            moved = edges + first_bend + entry - bend
            still = exit_angles.between(ratio * edges) * (1 - _moving(edges, entry, bend))
            return jnp.stack(
                [still, exit_angles.between(ratio * moved) * _moving(moved, entry, bend)]
            )

        return jax.vmap(split)(
            cross_fan(grid, stage, ratio * entries, gap * KNOT_WIDTH * ratio), entries
        )

    if tangents is None:
        return parts(stage)[:, None]
    value, slopes = jax.vmap(lambda t: jax.jvp(parts, (stage,), (t,)), -1, (None, 1))(tangents)
    return jnp.concatenate([value[:, None], slopes], axis=1)


def _moving(edges: Array, entry: Array, bend: Array) -> Array:
    """The share of each bin of deflection that moves with the entry angle."""
    gap, deflection = jnp.maximum(bend - entry, 2), (edges[1:] + edges[:-1]) / 2
    share = jax.nn.sigmoid((-gap / 2 - deflection) / jnp.maximum(gap / 10, 0.5))
    return share * (1 - rise(jnp.maximum(jnp.maximum(-entry, entry - bend), 0), 1.5, 4))
