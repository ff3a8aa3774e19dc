"""The solver beside figures that were recorded once from Geant4 11.4 and Xcoll 0.12.5."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from experiments.beams.common import Beam, header, row, solve
from tests.beams.reference_beams import reference_beam
from vrjax.beams.peaks import quantiles

EDGES = np.linspace(-250, 100, 1401)  # µrad


def report(_: int) -> Iterator[str]:
    def solved(name: str) -> np.ndarray:
        return solve(Beam(*reference_beam(name)[:7]), 1e-6 * EDGES).below

    def deflected(name: str, margin: float) -> float:
        beam = reference_beam(name)
        return np.interp(margin - 1e6 * beam.length_m / beam.radius_m, EDGES, solved(name))

    protons, pions = solved("sps-reflection"), solved("pion-reflection")
    low, median, high = quantiles(EDGES, protons, ndtr(np.array([-1, 0, 1])))
    captured, pion_median = np.interp(-20, EDGES, protons), quantiles(EDGES, pions, 0.5)
    rows = [
        ("sps-channeling: deflected", deflected("sps-channeling", 20), "0.850 ± 0.004", "0.803"),
        ("sps-reflection: median, µrad", median, "13.79 ± 0.06", "12.42"),
        ("The same: half the 16–84 % range, µrad", (high - low) / 2, "4.47 ± 0.04", "5.14"),
        ("The same: over 20 µrad to the bend's side", captured, "0.015 ± 0.001", "0.003"),
        ("pion-channeling: deflected", deflected("pion-channeling", 30), "0.136 ± 0.003", "0.802"),
        ("pion-reflection: median, µrad", pion_median, "8.95 ± 0.17", "23.0"),
    ]
    yield header("Beam", "vrjax", "Geant4", "Everest")
    for name, ours, *theirs in rows:
        yield row([name, f"{ours:.{3 if ours < 1 else 2}f}", *theirs])
