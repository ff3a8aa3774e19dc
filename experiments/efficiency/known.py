"""The averaged method against the reference beams, two measurements and the usual formula."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import norm

from experiments.beams.common import PROTON_GEV, header, row
from vrjax import Beam, BentCrystal, efficiency
from vrjax.beams.scales import find_scales

# Scandale et al., Phys. Lett. B 680 (2009) 129, as Geant4's example ch0 quotes it.
_ENTRY_URAD = np.arange(-10.0, 11, 2)
_CHANNELED_PERCENT = np.array([20, 38, 56, 72, 80, 84, 82, 78, 66, 52, 37])


def reference() -> Iterator[str]:
    yield header("Beam", "Channeled", "Its error", "Exposure's error", "Absorbed's error, %")
    for name in "beam", "crystal":
        text = (Path(__file__).parents[2] / "tests" / "reference" / f"{name}.csv").read_text()
        for case in csv.DictReader(text.splitlines()):
            if name == "crystal" and not case["case"].startswith("long"):
                continue
            x = {key: float(value) for key, value in list(case.items())[3:] if value}
            bent = {key: x[key] for key in ("length_m", "radius_m", "entry_angle_rad")}
            beam = {key: x[key] for key in ("momentum_gev", "charge", "mass_gev", "divergence_rad")}
            found = efficiency(BentCrystal(case["material"], case["plane"], **bent), Beam(**beam))
            errors = [f"{getattr(found, k) - x[k]:z.3f}" for k in ("channeled", "nuclear_exposure")]
            absorbed = (
                f"{100 * (found.absorbed / x['absorbed'] - 1):.1f}" if "absorbed" in x else ""
            )
            yield row([case["case"], f"{x['channeled']:.3f}", *errors, absorbed])


def acceptance() -> Iterator[str]:
    def percent(zero: float, resolution: float) -> np.ndarray:
        entry = 1e-6 * (_ENTRY_URAD - zero)
        crystal = BentCrystal("Si", "110", length_m=1.94e-3, radius_m=38.416, entry_angle_rad=entry)
        beam = Beam(momentum_gev=400.0, divergence_rad=1e-6 * abs(resolution))
        return 100 * np.asarray(efficiency(crystal, beam).channeled)

    fitted = least_squares(lambda x: percent(*x) - _CHANNELED_PERCENT, [0.5, 3], diff_step=1e-3).x
    yield header("Entry angle, µrad", *(f"{x:g}" for x in _ENTRY_URAD), "rms difference")
    yield row(["Measured, %", *map(str, _CHANNELED_PERCENT), ""])
    for zero, resolution in (0, 0), fitted:
        found = percent(zero, resolution)
        rms = np.sqrt(np.mean((found - _CHANNELED_PERCENT) ** 2))
        name = f"Zero at {zero:.1f} µrad, resolution {resolution:.1f} µrad"
        yield row([name, *(f"{x:.0f}" for x in found), f"{rms:.1f}"])


def long_crystal() -> Iterator[str]:
    """Hadrons of 180 GeV/c whose measured entry angle is within ±6.5 µrad."""
    entry = np.linspace(-50e-6, 50e-6, 201)
    chosen = norm.cdf((6.5e-6 - entry) / 8.9e-6) - norm.cdf((-6.5e-6 - entry) / 8.9e-6)
    weights = chosen * norm.pdf(entry / 27e-6)
    crystal = BentCrystal("Si", "110", length_m=0.074, bend_rad=6008e-6, entry_angle_rad=entry)
    found = efficiency(crystal, Beam(momentum_gev=180.0))
    channeled, absorbed = (
        np.average(x, weights=weights) for x in (found.channeled, found.absorbed)
    )
    yield f"Channeled {100 * channeled:.1f} %, absorbed {100 * absorbed:.1f} %."
    yield f"Of the survivors, at most {100 * channeled / (1 - absorbed):.1f} %."


def dechanneling() -> Iterator[str]:
    """The formula and its constants are those of Xcoll 0.12.5, for Si(110)."""
    electron_gev, excitation_gev, lengths_m = 0.510999e-3, 173e-9, 0.194e-10 * 1.92e-10 / 2.818e-15
    yield header("Protons, GeV/c", "R, m", "vrjax, mm", "Formula, mm", "Ratio")
    cases = (10, np.inf), (400, np.inf), (6800, np.inf), (400, 10.26), (400, 3), (400, 1.4)
    for momentum, radius in cases:
        crystal = BentCrystal("Si", "110", length_m=0.0, radius_m=radius)
        beam = Beam(momentum_gev=momentum)
        logarithm = np.log(2 * electron_gev * beam.energy_gev / PROTON_GEV / excitation_gev) - 1
        straight = 256 / (9 * np.pi**2) * beam.pv_gev / logarithm * lengths_m / electron_gev
        formula = straight * (1 - find_scales(crystal, beam).critical_radius_m / radius) ** 2
        found = efficiency(crystal, beam).dechanneling_length_m
        cells = (f"{1e3 * x:.4g}" for x in (found, formula))
        yield row([f"{momentum:,}", f"{radius:g}", *cells, f"{found / formula:.2f}"])
