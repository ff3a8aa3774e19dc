"""The solver against all the reference beams, from a program that draws every collision."""

from collections.abc import Iterator

import numpy as np

from experiments.beams.agreement import TOLERANCES
from experiments.beams.common import Beam, header, largest, row, solve
from tests.beams.reference_beams import ROWS, reference_beam


def report(_: int) -> Iterator[str]:
    """The tolerances are applied as they stand, with no allowance for noise."""
    yield header("Beam", "Cumulative", "Channeled", "Exposure", "Within tolerance")
    for name in ROWS:
        wanted = reference_beam(name)
        solved = solve(Beam(*wanted[:7]), wanted.exit_rad)
        errors = [
            largest(solved.below - wanted.cumulative),
            solved.channeled - wanted.channeled,
            solved.nuclear_exposure - wanted.nuclear_exposure,
        ]
        met = np.all(np.abs(errors) <= TOLERANCES)
        yield row([name, *(f"{error:z.4f}" for error in errors), "yes" if met else "NO"])
