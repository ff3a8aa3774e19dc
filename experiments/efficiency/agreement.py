"""The averaged method against the solver."""

from collections.abc import Iterator

import numpy as np

import vrjax
from experiments.beams.common import header, row
from experiments.efficiency.beams import SCANS, angular_scan, random_beams
from vrjax.beams.efficiency_limits import too_thin

_TOLERANCES = np.array([0.02, 0.06])  # of the share and the exposure


def differences(crystal: vrjax.BentCrystal, beam: vrjax.Beam) -> np.ndarray:
    """The largest in the share and in the exposure."""
    fast, solved = vrjax.efficiency(crystal, beam), vrjax.simulate(crystal, beam)
    both = fast.channeled - solved.channeled, fast.nuclear_exposure - solved.nuclear_exposure
    return np.array([np.max(abs(x)) for x in both])


def random(count: int = 180, seed: int = 1) -> Iterator[str]:
    cases = list(random_beams(count, seed))
    errors = np.array([differences(*case) for case in cases])
    thin = np.array([too_thin(*case) for case in cases])
    warned = np.array([bool(vrjax.efficiency(*case).warnings()) for case in cases])
    agree = np.all(errors <= _TOLERANCES, axis=1)
    yield header("Beams", "Count", "Share, worst", "Exposure, worst", "Agree", "With any warning")
    for name, chosen in ("Thick enough", ~thin), ("Too thin", thin), ("All that agree", agree):
        worst = (f"{x:.3f}" for x in errors[chosen].max(0, initial=0))
        counts = (str(np.count_nonzero(x & chosen)) for x in (agree, warned))
        yield row([name, str(chosen.sum()), *worst, *counts])


def scans() -> Iterator[str]:
    yield header("Angular scan", "Share, worst", "Exposure, worst")
    for name in SCANS:
        yield row([name, *(f"{x:.3f}" for x in differences(*angular_scan(name)))])
