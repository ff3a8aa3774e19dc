"""With the collisions switched off, both methods against `deflection`, which shares no code."""

from collections.abc import Iterator

import equinox as eqx
import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

import vrjax
from experiments.beams.common import LEVELS, PION_GEV, PROTON_GEV, Beam, header, largest, row
from experiments.tracking import deflection_without_collisions
from vrjax.beams import solver

# In θc. Without scattering there are edges and spikes that are finer than the solver's grid.
SMEARING = 0.1


def exact_angles(beam: Beam, particles: int) -> NDArray:
    """Exit angles, for an even lattice of entry angles and positions."""
    index = np.arange(particles)
    offset = beam.divergence_rad * ndtri((index + 0.5) / particles)
    position = float(beam.crystal.period) * (index * (5**0.5 - 1) / 2 % 1)
    return np.asarray(vrjax.deflection(*beam[:4], beam.entry_angle_rad + offset, position)) - offset


def tracked_angles(beam: Beam, particles: int) -> NDArray:
    offset = beam.divergence_rad * ndtri((np.arange(particles) + 0.5) / particles)
    return np.asarray(deflection_without_collisions(*beam.objects(), offset)) - offset


def solved_below(beam: Beam, smearing: float, refinement: float, angles: NDArray) -> NDArray:
    crystal, particles = beam.objects()
    course, grid = solver.prepare([crystal], particles, smearing, refinement)
    course = eqx.tree_at(lambda x: x.stages.medium.laws.strength, course, replace_fn=np.zeros_like)
    return np.asarray(solver.follow_courses(course, grid=grid).exit.below(angles))


def report(particles: int) -> Iterator[str]:
    plus, minus = (vrjax.planar_potential("Si", "110", charge=z) for z in (1, -1))
    beams = {
        "p, 400 GeV, reflection": Beam(plus, 400.0, 3.0, 3e-4, 5e-5, PROTON_GEV, 2e-6),
        "The same with no divergence": Beam(plus, 400.0, 3.0, 3e-4, 5e-5, PROTON_GEV),
        "p, 400 GeV, channeling": Beam(plus, 400.0, 3.0, 2e-4, 0.0, PROTON_GEV, 5e-6),
        "π⁻, 150 GeV, reflection": Beam(minus, 150.0, 1.5, 2e-4, 6e-5, PION_GEV, 3e-6),
        "π⁻, 150 GeV, channeling": Beam(minus, 150.0, 1.5, 1.5e-4, 0.0, PION_GEV, 5e-6),
    }
    yield "The largest error of the cumulative probability in Si(110), at 13 percentiles.\n"
    yield header(
        "Beam",
        "Tracked",
        f"Tracked, smeared by {SMEARING} θc",
        "Solved, likewise",
        "At refinement 2",
    )
    for name, beam in beams.items():
        exact, tracked = exact_angles(beam, particles // 10), tracked_angles(beam, particles)
        angles = np.quantile(exact, LEVELS)
        smearing = SMEARING * float(vrjax.critical_angle(beam.crystal, beam.pv_gev))
        wanted, found = (ndtr((angles - x[:, None]) / smearing).mean(0) for x in (exact, tracked))
        solved = [solved_below(beam, smearing, finer, angles) - wanted for finer in (1, 2)]
        errors = (tracked[:, None] < angles).mean(0) - LEVELS, found - wanted, *solved
        yield row([name, *(f"{largest(np.asarray(x)):.4f}" for x in errors)])
