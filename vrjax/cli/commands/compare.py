"""`vrjax angle --compare`: each approximation beside the exact angle."""

import math
from typing import TYPE_CHECKING, Any

from vrjax.cli.output import MICRORADIAN, console, print_table
from vrjax.numerics.programs import brief_program

if TYPE_CHECKING:
    from vrjax.potentials.base import Potential

DESCRIPTIONS = {
    "leading_order": "straight crystal",
    "nlo": "linear in 1/R",
    "nlo_log": "with the logarithm",
    "nlo_log_constants": "the same, from three constants",
    "nlo_cutoff": "linear, cut off at u",
    "nlo_static": "slope of the crystal at rest",
    "closed_form": "parabola of this depth and period",
    "threshold": "5/4 law, for R near Rc",
}


def compare_approximations(
    potential: "Potential", pv_gev: float, radius_m: float, exact_rad: float
) -> dict[str, dict[str, Any]]:
    """The approximations that apply, by name. Where the exact angle is 0 there is no error."""
    from vrjax.approx.comparison import approximate_angles

    angles = brief_program(approximate_angles)(potential, pv_gev, radius_m)
    return {
        name: {
            "mean_angle_urad": float(angles[name] / MICRORADIAN),
            "relative_error": float(angles[name] / exact_rad - 1) if exact_rad else None,
        }
        for name in DESCRIPTIONS
        if math.isfinite(angles.get(name, math.nan))
    }


def print_comparison(approximations: dict[str, dict[str, Any]]) -> None:
    def percent(error: float | None) -> str:
        return "" if error is None else f"{100 * error:+.2f} %"

    console().print()
    print_table(
        ["Approximation", "", "Angle, µrad", "Error"],
        [
            (name, DESCRIPTIONS[name], found["mean_angle_urad"], percent(found["relative_error"]))
            for name, found in approximations.items()
        ],
    )
