"""The calls of `efficiency` that a user of a GPU makes, and what each may cost."""

from collections.abc import Iterator
from typing import Any

import vrjax
from experiments.gpu.programs import Budget, Program, gradient, points


def shares(momentum_gev: Any, radius_m: Any, length_m: Any = 2e-3) -> Any:
    """The sum of all the results, so that none is left out of the program."""
    crystal = vrjax.BentCrystal("Si", "110", length_m=length_m, radius_m=radius_m)
    found = vrjax.efficiency(crystal, vrjax.Beam(momentum_gev=momentum_gev, divergence_rad=5e-6))
    return found.channeled + found.nuclear_exposure + found.absorbed + found.dechanneling_length_m


def programs() -> Iterator[Program]:
    own = points(1000), points(1000)
    yield Program("`efficiency`, 1,000 points", shares, own, Budget(1_500, 100, 4))
    yield Program("The gradient of `efficiency`, 1,000 points", gradient(shares), own)
