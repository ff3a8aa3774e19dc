"""Print the ranges of R/Rc in which each approximation is good: python -m experiments.choosing"""

import argparse

import jax
import numpy as np
from numpy.typing import NDArray

import vrjax
from vrjax.approx import nlo_log_constants
from vrjax.approx.comparison import approximate_angles
from vrjax.cli.commands.compare import DESCRIPTIONS

TOLERANCES = (0.01, 0.05)
CASES = [(plane, charge) for plane in ("110", "111") for charge in (1, -1)]
# R/Rc − 1, in steps of 0.3 %. The errors depend on R/Rc alone, so any pv will do.
RATIOS = 1 + np.geomspace(1e-4, 1e6, 8000)
PV_GEV = 400.0


def relative_errors(material: str, plane: str, charge: int) -> dict[str, NDArray]:
    """At each of `RATIOS`, or NaN where an approximation does not apply."""
    crystal = vrjax.planar_potential(material, plane, charge=charge)
    radius_m = RATIOS * float(vrjax.critical_radius(crystal, PV_GEV))
    exact = np.asarray(vrjax.mean_angle(crystal, PV_GEV, radius_m))
    angles = approximate_angles(crystal, PV_GEV, radius_m)
    return {name: np.asarray(angle) / exact - 1 for name, angle in angles.items()}


def describe(ratios: NDArray, error: NDArray, tolerance: float) -> str:
    """The widest unbroken range within `tolerance`. A narrow one is a crossing, and left out."""
    if np.isnan(error).all():
        return "–"
    edges = np.diff(abs(error) <= tolerance, prepend=False, append=False).nonzero()[0]
    runs = [(ratios[first], ratios[stop - 1]) for first, stop in edges.reshape(-1, 2)]
    runs = [(low, high) for low, high in runs if high > 1.5 * low or low == ratios[0]]
    if not runs:
        return "never"
    low, high = max(runs, key=lambda run: run[1] / run[0])
    if high == ratios[-1]:
        return f"> {_two_digits(low, np.ceil)}"
    if low == ratios[0]:
        return f"< {1 + float(_two_digits(high - 1, np.floor)):g}"
    return f"{_two_digits(low, np.ceil)} to {_two_digits(high, np.floor)}"


def _two_digits(number: float, rounding: np.ufunc) -> str:
    """Rounded inwards, so that the whole printed range is good."""
    unit = 10 ** (np.floor(np.log10(number)) - 1)
    return f"{rounding(number / unit) * unit:g}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.choosing", description=__doc__)
    parser.add_argument("material", nargs="?", default="Si", choices=["C", "Si", "Ge", "W"])
    material = parser.parse_args().material
    jax.config.update("jax_enable_x64", True)
    errors = [relative_errors(material, *case) for case in CASES]
    titles = [f"{material}({plane}), {'+' if charge > 0 else '−'}" for plane, charge in CASES]
    for tolerance in TOLERANCES:
        print(f"\n| Within {100 * tolerance:g} % | {' | '.join(titles)} |\n|---|---|---|---|---|")
        for name in DESCRIPTIONS:
            ranges = [describe(RATIOS, found[name], tolerance) for found in errors]
            if set(ranges) != {"–"}:
                print(f"| `{name}` | {' | '.join(ranges)} |")
    print("\n| Constants | `limit` | `slope` | `log_slope` |\n|---|---|---|---|")
    for title, (plane, charge) in zip(titles, CASES, strict=True):
        crystal = vrjax.planar_potential(material, plane, charge=charge)
        print("| {} | {:.5f} | {:.5f} | {:.5f} |".format(title, *nlo_log_constants(crystal)))


if __name__ == "__main__":
    main()
