"""The exact angle for both charges, beside the formula of two collimation codes."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

import vrjax
from experiments.paper.angles import UA9_NOTE, draw_ua9
from experiments.paper.common import POINTS, silicon
from vrjax.files.series import write_series
from vrjax.plots.style import BLUE, GREY, VERMILLION, new_figure, save
from vrjax.reflection.validity import largest_radius

PV_GEV = 400.0


def empirical_angle(plane: str, energy_gev: float, radius_m: ArrayLike) -> NDArray:
    """The mean angle in rad that Xcoll 0.12.5 and SixTrack give silicon, for either charge."""
    depth_ev, half_period_m, energy_ev = 21.34, 0.96e-10, 1e9 * energy_gev
    r = np.asarray(radius_m) * 2 * np.sqrt(0.9) * depth_ev / (energy_ev * half_period_m)
    shape = np.select(
        [r < 1, r <= 3], [0.075 * r, 1.5 * (0.1972 * r - 0.1472)], 1.5 * (1 - 5 / (3 * r))
    )
    return shape * np.sqrt(1.8 * depth_ev / energy_ev) * {"110": 1, "111": 0.93}[plane]


def write(folder: Path) -> None:
    pv_gev, radius_m = np.full(POINTS, PV_GEV), np.geomspace(0.5, 100, POINTS)
    columns = {"pv_gev": pv_gev, "radius_m": radius_m}
    figure, panels = new_figure(1, 2, size=(10, 4.8), sharey=True)
    for axes, plane in zip(panels, ("110", "111"), strict=True):
        positive, negative = (
            np.asarray(vrjax.mean_angle(silicon(plane, charge), pv_gev, radius_m))
            for charge in (1, -1)
        )
        empirical = empirical_angle(plane, PV_GEV, radius_m)
        for name, angle, label, colour, dash in (
            ("positive", positive, "vrjax, charge +1", BLUE, "-"),
            ("negative", negative, "vrjax, charge −1", VERMILLION, "-."),
            ("xcoll", empirical, "Xcoll and SixTrack, either charge", GREY, "--"),
        ):
            columns[f"{name}_{plane}_urad"] = 1e6 * angle
            axes.plot(radius_m, 1e6 * angle, color=colour, linestyle=dash, lw=2, label=label)
        axes.axvspan(largest_radius(PV_GEV), 100, color="#EEEEEE", zorder=0)
        axes.text(49, 1, "Scattering lowers\nmeasured angles", ha="center", size=8, color="#444444")
        draw_ua9(axes, plane, lambda radius: radius)
        axes.set(title=f"Si({plane}), pv = 400 GeV", xlabel="Bending radius (m)", xscale="log")
        axes.set_xticks([0.5, 1, 2, 5, 10, 20, 50, 100])
        axes.set_xlim(0.5, 100)
        axes.xaxis.set_major_formatter("{x:g}")
    panels[0].set(ylabel="Mean reflection angle (µrad)", ylim=0)
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=2, frameon=False)
    figure.supxlabel(UA9_NOTE, fontsize=7.5, color="#444444")
    save(figure, folder / "collimation_codes.png")
    write_series(folder / "collimation_codes.csv", columns, provenance={})
