"""Both methods against all the reference beams, from a program that draws every collision."""

from collections.abc import Iterator

import numpy as np

from experiments.beams.common import Beam, header, largest, row, solve, track
from tests.beams.reference_beams import ROWS, reference_beam

# Of the cumulative probability, the channeled share, the exposure and the sideways median.
TRACKING_TOLERANCES = np.array([0.01, 0.01, 0.02, 0.03])
SOLVER_TOLERANCES = np.array([0.015, 0.01, 0.02])


def report(particles: int) -> Iterator[str]:
    """The tolerances are applied as they stand, with no allowance for noise."""
    yield f"Errors, with {particles:,} particles tracked. The sideways median's is relative.\n"
    yield header(
        "Beam",
        *(f"Tracked {name}" for name in ("cumulative", "channeled", "exposure", "sideways")),
        *(f"Solved {name}" for name in ("cumulative", "channeled", "exposure")),
        "Within tolerance",
    )
    for seed, name in enumerate(ROWS):
        wanted = reference_beam(name)
        beam = Beam(*wanted[:7])
        tracked, solved = track(beam, particles, seed), solve(beam, wanted.exit_rad)
        errors = np.array(
            [
                largest(tracked.below(wanted.exit_rad) - wanted.cumulative),
                tracked.channeled - wanted.channeled,
                tracked.nuclear_exposure - wanted.nuclear_exposure,
                tracked.sideways_median_rad / wanted.sideways_median_rad - 1,
                largest(solved.below - wanted.cumulative),
                solved.channeled - wanted.channeled,
                solved.nuclear_exposure - wanted.nuclear_exposure,
            ]
        )
        met = np.all(abs(errors) <= np.r_[TRACKING_TOLERANCES, SOLVER_TOLERANCES])
        yield row([name, *(f"{error:z.4f}" for error in errors), "yes" if met else "NO"])
