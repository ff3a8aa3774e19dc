"""The four angle curves of silicon, with their NLO approximations and what has been measured."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import vrjax
from experiments.paper.common import POINTS, silicon
from experiments.paper.table import MEASURED
from vrjax.files.series import write_series
from vrjax.plots.style import BLACK, BLUE, GREEN, GREY, PURPLE, VERMILLION, new_figure, save

CURVES = {
    "exact": ("Exact, Lobato–Van Dyck atoms", BLACK, "-"),
    "exact_moliere": ("Exact, Molière atoms", BLUE, "--"),
    "nlo_log": ("Logarithmic NLO", VERMILLION, "-."),
    "nlo_static": ("Static NLO", GREEN, ":"),
}
UA9_LABEL = "UA9, SPS H8: peak positions, not peer-reviewed"
UA9_NOTE = (
    "UA9 points: Gaussian peak positions from github.com/f-forcher/Old_Macros_Dechanneling "
    "(1b101bb09793), not the paper's points.\n"
    "The protons entered 20–30 µrad inside the acceptance, so the entry face affects them. "
    "The ±0.6 µrad is an estimate; three planes are inferred."
)


class Panel(NamedTuple):
    """A sweep in which `scale`·χ̄ is drawn against `x`. Its first point is a straight crystal."""

    plane: str
    charge: int
    title: str
    x: NDArray
    pv_gev: NDArray
    radius_m: NDArray
    scale: NDArray
    xlabel: str
    ylabel: str


def write(folder: Path) -> None:
    figure, grid = new_figure(2, 2, size=(10, 8))
    for axes, panel in zip(grid.flat, _panels(), strict=True):
        angles = _angles(panel)
        for name, angle in angles.items():
            label, colour, dash = CURVES[name]
            axes.plot(panel.x, 1e6 * panel.scale * angle, color=colour, ls=dash, label=label)
        _draw_intercept(axes, panel)
        if panel.charge > 0:
            draw_ua9(axes, panel.plane, lambda radius_m: 1 / radius_m)
        axes.set(title=panel.title, xlabel=panel.xlabel, ylabel=panel.ylabel, ylim=0)
        sign = "positive" if panel.charge > 0 else "negative"
        write_series(
            folder / f"angle_{panel.plane}_{sign}.csv",
            {"pv_gev": panel.pv_gev, "radius_m": panel.radius_m}
            | {f"{name}_urad": 1e6 * angle for name, angle in angles.items()},
            provenance={},
        )
    _mark_split(grid[1, 0])
    entries = grid[0, 0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel(UA9_NOTE, fontsize=7.5, color="#444444")
    save(figure, folder / "angles.png")


def draw_ua9(axes: Any, plane: str, abscissa: Any) -> None:
    """The measured angles for one plane in µrad, at `abscissa(radius_m)`."""
    measured = vrjax.example_measurements()
    rows = measured[measured.plane == plane]
    x, angle, error = abscissa(rows.radius_m), 1e6 * rows.angle_rad, 1e6 * rows.error_rad
    axes.errorbar(x, angle, error, fmt="o", color=BLACK, mfc="white", capsize=2, label=UA9_LABEL)


def _panels() -> list[Panel]:
    share, ones = np.linspace(0, 1, POINTS), np.ones(POINTS)
    with np.errstate(divide="ignore"):
        inverse = 1 / share
    positive = [
        Panel(
            plane,
            1,
            f"Si({plane}), positive, pv = 400 GeV",
            x=0.5 * share,
            pv_gev=400 * ones,
            radius_m=2 * inverse,
            scale=ones,
            xlabel="Curvature 1/R (1/m)",
            ylabel="Mean angle (µrad)",
        )
        for plane in ("110", "111")
    ]
    # √pv·χ̄ depends on pv/R alone, and unlike χ̄ it stays finite as pv goes to zero.
    scaled = "√pv · mean angle (√GeV·µrad)"
    energy = np.maximum(30 * share, 1e-6)
    by_energy = Panel(
        "111",
        -1,
        "Si(111), negative, R = 15 cm",
        x=energy,
        pv_gev=energy,
        radius_m=0.15 * ones,
        scale=np.sqrt(energy),
        xlabel="pv (GeV)",
        ylabel=scaled,
    )
    by_force = Panel(
        "110",
        -1,
        "Si(110), negative",
        x=100 * share,
        pv_gev=150 * ones,
        radius_m=1.5 * inverse,
        scale=np.sqrt(150) * ones,
        xlabel="pv/R (GeV/m)",
        ylabel=scaled,
    )
    return [*positive, by_energy, by_force]


def _angles(panel: Panel) -> dict[str, NDArray]:
    plane, charge, beam = panel.plane, panel.charge, (panel.pv_gev, panel.radius_m)
    angles = {
        "exact": vrjax.mean_angle(silicon(plane, charge), *beam),
        "exact_moliere": vrjax.mean_angle(silicon(plane, charge, "moliere"), *beam),
    }
    for name in ["nlo_log", "nlo_static"] if charge > 0 else ["nlo_log"]:
        # Under vmap, a radius at which an expansion has broken down gives NaN, which ends its line.
        expansion = functools.partial(getattr(vrjax.approx, name), silicon(plane, charge))
        angles[name] = jax.vmap(expansion)(*beam)
    return jax.device_get(angles)


def _draw_intercept(axes: Any, panel: Panel) -> None:
    if (panel.plane, panel.charge) in MEASURED:
        to_plotted = 1e6 * panel.scale[0] * np.sqrt(8e-9 / panel.pv_gev[0])
        value, error = to_plotted * np.array(MEASURED[panel.plane, panel.charge])
        label = "Measured intercept, from the paper's Table I"
        axes.errorbar(0, value, error, fmt="s", color=PURPLE, capsize=3, label=label)


def _mark_split(axes: Any) -> None:
    force = np.nanmin(vrjax.approx.singular_forces(silicon("111", -1)).splits)
    pv_gev = 10 * force * 0.15
    axes.axvline(pv_gev, color=GREY, linewidth=0.8)
    axes.text(pv_gev + 0.4, 200, f"The well splits\nat {pv_gev:.3f} GeV", color="#444444")
