"""Designs against a fine scan and against tracking: python -m experiments.design"""

import argparse
import sys
from typing import NamedTuple

import numpy as np

import vrjax
from experiments.beams.common import PION_GEV, PROTON_GEV, Beam, header, row, solve, track

PARTICLES = 50_000
# The scan's best share less the design's, and the tracked share less the design's.
TOLERANCES = np.array([0.005, 0.015])
MOST_SOLVED_BEAMS = 25  # in a design for reflection


class Case(NamedTuple):
    material: str
    plane: str
    charge: int
    pv_gev: float
    mass_gev: float
    divergence_rad: float
    angle_rad: float  # the bend to channel through, or the angle to reflect past


CHANNELING = {
    "400 GeV p, Si(110), 150 µrad": Case("Si", "110", 1, 400, PROTON_GEV, 5e-6, 150e-6),
    "150 GeV π⁻, Si(110), 40 µrad": Case("Si", "110", -1, 150, PION_GEV, 8e-6, 40e-6),
    "180 GeV π⁺, Ge(110), 100 µrad": Case("Ge", "110", 1, 180, PION_GEV, 0.0, 100e-6),
}
REFLECTION = {
    "400 GeV p, Si(110), past 8 µrad": Case("Si", "110", 1, 400, PROTON_GEV, 3e-6, 8e-6),
    "150 GeV π⁻, Si(110), past 4 µrad": Case("Si", "110", -1, 150, PION_GEV, 3e-6, 4e-6),
}


def check_channeling(case: Case) -> tuple[vrjax.Design, float, float]:
    """The design, the solver's best of 9 lengths within a factor of 2, and the tracked share."""
    crystal, options = _arguments(case)
    found = vrjax.design_channeling(crystal, case.pv_gev, case.angle_rad, **options)

    def beam(length: float) -> Beam:
        return Beam(crystal, case.pv_gev, length / case.angle_rad, length, 0.0, **options)

    lengths = found.length_m * np.geomspace(1 / 2, 2, 9)
    best = max(solve(beam(length), np.zeros(1)).channeled for length in lengths)
    return found, best, track(beam(found.length_m), PARTICLES).channeled


def check_reflection(case: Case) -> tuple[vrjax.Design, float, float]:
    """Likewise, on a grid of 5 radii, 5 bends and 5 orientations about the design."""
    crystal, options = _arguments(case)
    found = vrjax.design_reflection(crystal, case.pv_gev, case.angle_rad, **options)
    bend, angle = found.length_m / found.radius_m, np.array([case.angle_rad])
    part = found.entry_angle_rad[0] / bend

    def beam(radius: float, bend: float, part: float) -> Beam:
        return Beam(crystal, case.pv_gev, radius, radius * bend, part * bend, **options)

    steps = np.linspace(-1, 1, 5)
    best = max(
        1 - solve(beam(found.radius_m * 1.8**i, bend * 1.5**j, part + 0.2 * k), angle).below[0]
        for i in steps
        for j in steps
        for k in steps
    )
    return found, best, 1 - track(beam(found.radius_m, bend, part), PARTICLES).below(angle)[0]


def _arguments(case: Case) -> tuple[vrjax.Potential, dict[str, float]]:
    crystal = vrjax.planar_potential(case.material, case.plane, charge=case.charge)
    return crystal, {"mass_gev": case.mass_gev, "divergence_rad": case.divergence_rad}


def main() -> None:
    argparse.ArgumentParser(prog="python -m " + __spec__.name, description=__doc__).parse_args()
    print(header("Goal", "L (mm)", "R (m)", "Evaluations", "Share", "Scan's best", "Tracked"))
    met = True
    for check, cases in (check_channeling, CHANNELING), (check_reflection, REFLECTION):
        for name, case in cases.items():
            found, best, tracked = check(case)
            geometry = f"{1e3 * found.length_m:.3g}", f"{found.radius_m:.3g}"
            shares = (f"{share:.4f}" for share in (found.share, best, tracked))
            print(row([name, *geometry, str(found.evaluations), *shares]), flush=True)
            errors = [best - found.share, abs(tracked - found.share)]
            met &= found.converged and all(errors <= TOLERANCES)
            met &= cases is CHANNELING or found.evaluations <= MOST_SOLVED_BEAMS
    if not met:
        sys.exit("A design has not converged, or is outside its tolerances.")


if __name__ == "__main__":
    main()
