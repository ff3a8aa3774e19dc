"""A beam through a row of like crystals, by the solver or by tracking, with progress shown."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from vrjax.beams import distribution
from vrjax.beams.tracker import TrackedBeam, track_beam
from vrjax.cli.command import reworded
from vrjax.cli.options.scattering import BeamCase
from vrjax.cli.progress import progress
from vrjax.cli.runtime import run_compiled
from vrjax.setup.arguments import checked_crossing, checked_crystal

_EVEN_EDGES, _TAIL_EDGES = 2**15, 512
_CPU_BATCH, _GPU_BATCH = 2048, 2**20
_OPTIONS = {
    "use track_beam": "give --particles to track instead",
    "length_m": "--length",
    "radius_m": "--radius",
    "entry_angle_rad": "--entry",
    "divergence_rad": "--divergence",
    "smearing_rad": "--smearing",
    "u or refinement": "--u",
}


class Exit(NamedTuple):
    """A beam after the last crystal."""

    below: Callable[[NDArray], NDArray]  # the cumulative probability of the exit angle
    channeled: float
    nuclear_exposure: float
    particles: dict[str, NDArray] | None = None


def fine_edges(beam: BeamCase, crystals: int, critical_angle: float) -> NDArray:
    """Edges that are much closer than any peak is wide, and thin out in the far tails."""
    widths = beam.scattering_width(crystals), beam.divergence_rad, beam.smearing_rad
    margin = 8 * math.hypot(*widths) + 2 * critical_angle
    low, high = -crystals * beam.bend_rad - margin, 2 * crystals * critical_angle + margin
    tail = margin * np.expm1(np.linspace(0, 8, _TAIL_EDGES + 1)[1:])
    return np.r_[low - tail[::-1], np.linspace(low, high, _EVEN_EDGES), high + tail]


def solved(beam: BeamCase, entries: NDArray, edges: NDArray, *, first_only: bool = False) -> Exit:
    """By the kinetic equation. With `first_only` the other crystals have no length."""
    lengths = np.where(first_only & (np.arange(entries.size) > 0), 0, beam.length_m)
    case, crystal = beam.case, checked_crystal(beam.crystal)
    _, *crystals, _ = checked_crossing(1.0, case.geometry.radius_m, lengths, entries, 0.0)
    projectile = np.asarray(case.pv_gev), np.asarray(beam.mass_gev)
    radius, length, entry = crystals
    beams = distribution.checked_beams(
        *projectile, radius, length, entry, beam.divergence_rad, beam.smearing_rad
    )
    with reworded(_OPTIONS):
        grid = distribution.grid_for(crystal, beams, 1.0)
    with progress("Solving"):
        found = run_compiled(_solve, crystal, beams, np.r_[-np.inf, edges], grid=grid)
    probability, channeled, exposure = found
    if not np.isfinite(probability).all():
        raise ValueError("The solver cannot hold this beam. Check the units, or give --particles.")
    cumulative = np.cumsum(probability)
    return Exit(lambda x: np.interp(x, edges, cumulative), float(channeled), float(exposure))


def tracked(beam: BeamCase, entries: NDArray, particles: int, seed: int, far: float) -> Exit:
    """By Monte Carlo. See `track_particles` for `far`."""
    columns = track_particles(beam, np.tile(entries[:, None], particles), seed, far)
    ordered = np.sort(columns["exit_angle_rad"])
    return Exit(
        lambda x: np.searchsorted(ordered, x) / particles,
        float(columns["channeled"].mean()),
        float(columns["nuclear_exposure"].mean()),
        columns,
    )


def track_particles(
    beam: BeamCase, axes: NDArray, seed: int, far: float = math.inf
) -> dict[str, NDArray]:
    """Each particle's fate. `axes` is the entry angle of its beam's axis, a row for each crystal.

    A crystal that is over `far` from a particle's direction is turned to that angle. It scatters
    like amorphous matter either way, and one such particle would hold up all the rest.
    """
    random = np.random.default_rng(seed)
    offset, blur = random.standard_normal((2, axes.shape[1]))
    offset *= beam.divergence_rad
    deflection, sideways, exposure = np.zeros((3, offset.size))
    with progress("Tracking", axes.size) as advance:
        for key, axis in zip(jax.random.split(jax.random.key(seed), len(axes)), axes, strict=True):
            entry = np.clip(axis + offset - deflection, -far, beam.bend_rad + far)
            found = _in_batches(key, beam, entry, advance)
            deflection += found.deflection_rad
            sideways += found.sideways_rad
            exposure += found.nuclear_exposure
    return {
        "entry_angle_rad": axes[0] + offset,
        "deflection_rad": deflection,
        "exit_angle_rad": deflection - offset + beam.smearing_rad * blur,
        "sideways_rad": sideways,
        "channeled": np.asarray(found.channeled),
        "nuclear_exposure": exposure / len(axes),
    }


def _in_batches(
    key: jax.Array, beam: BeamCase, entry: NDArray, advance: Callable[[int], None]
) -> TrackedBeam:
    """In batches of one size, side by side on a CPU's cores. Between them, Ctrl-C is heard."""
    on_cpu = jax.default_backend() == "cpu"
    size = _CPU_BATCH if on_cpu else min(_GPU_BATCH, entry.size)
    crossing = beam.crystal, beam.case.pv_gev, beam.case.geometry.radius_m, beam.length_m

    def track(first: int) -> TrackedBeam:
        angles = entry[np.minimum(first + np.arange(size), entry.size - 1)]
        with reworded(_OPTIONS):
            found = track_beam(
                jax.random.fold_in(key, first), *crossing, angles, mass_gev=beam.mass_gev
            )
        found = jax.device_get(found)
        advance(min(size, entry.size - first))
        return found

    batches = [track(0)]  # Alone, so that it is compiled once.
    pool = ThreadPoolExecutor(os.cpu_count() if on_cpu else 1)
    try:
        batches += pool.map(track, range(size, entry.size, size))
    finally:
        pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: entry.size], *batches)


def _solve(crystal: Any, beams: Any, edges: Any, *, grid: Any) -> tuple:
    return tuple(distribution.solve(grid, crystal, beams, edges))
