"""The angle in the three simplest models."""

from pathlib import Path

import numpy as np

import vrjax
from experiments.paper.common import POINTS
from vrjax.files.series import write_series
from vrjax.plots.style import BLUE, GREEN, VERMILLION, new_figure, save

# The curves are dimensionless, so any values will do.
DEPTH, PERIOD, PV_GEV = 20.0, 1.92, 400.0


def write(folder: Path) -> None:
    curves = {
        "parabolic_positive": (vrjax.Parabolic(DEPTH, PERIOD), "Parabolic, positive", BLUE, "-"),
        "parabolic_negative": (
            vrjax.Parabolic(DEPTH, PERIOD, charge=-1),
            "Parabolic, negative",
            VERMILLION,
            "--",
        ),
        "square_well": (vrjax.SquareWell(DEPTH, PERIOD), "Square well", GREEN, "-."),
    }
    tilt = np.linspace(0, 1.2, POINTS)
    pv_gev = np.full(POINTS, PV_GEV)
    with np.errstate(divide="ignore"):
        radius_m = 0.1 * PV_GEV * PERIOD / (4 * DEPTH * tilt)
    critical_angle = np.sqrt(2e-9 * DEPTH / PV_GEV)

    figure, axes = new_figure()
    columns = {"pv_d_over_4_depth_radius": tilt}
    for name, (model, label, colour, dash) in curves.items():
        formula = np.asarray(vrjax.approx.closed_form(model, pv_gev, radius_m)) / critical_angle
        kernel = np.asarray(vrjax.mean_angle(model, pv_gev, radius_m)) / critical_angle
        columns |= {f"{name}_closed_form": formula, f"{name}_exact": kernel}
        axes.plot(tilt, formula, color=colour, linestyle=dash, label=label)
        axes.plot(tilt[::21], kernel[::21], "o", color=colour, markersize=3.5)
    axes.set(
        title="Closed forms (lines) and the exact kernel (dots)",
        xlabel="pv·d / (4V₀·R), which is Rc/R for the parabolas",
        ylabel="Mean angle / θc",
    )
    axes.legend(frameon=False)
    save(figure, folder / "models.png")
    write_series(folder / "models.csv", columns, provenance={})
