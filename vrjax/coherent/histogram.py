"""The bins of `angle_distribution` as one program, and a range that holds all of it."""

from typing import Any

import numpy as np
from jax import Array

from vrjax.coherent.distribution import angle_distribution
from vrjax.numerics.programs import program
from vrjax.potentials.base import Potential

_TAIL = 1e-10  # The probability that the range may leave out on each side.


@program
def binned_angles(
    potential: Potential, pv_gev: Any, radius_m: Any, smearing_rad: Any, edges_rad: Any
) -> Array:
    return angle_distribution(potential, pv_gev, radius_m, edges_rad, smearing_rad=smearing_rad)


def covering_range(
    crossing: tuple[Potential, float, float, float], mean: float, width: float, bins: int
) -> tuple[float, float]:
    """`crossing` starts the arguments above. With the usual `bins`, one program does both jobs."""
    inner = mean + width * np.sinh(np.linspace(-7, 7, bins - 1))
    found = np.asarray(binned_angles(*crossing, np.r_[-np.inf, inner, np.inf]))
    below, above = np.cumsum(found)[:-1], np.cumsum(found[::-1])[::-1][1:]
    return inner[below < _TAIL].max(initial=inner[0]), inner[above < _TAIL].min(initial=inner[-1])
