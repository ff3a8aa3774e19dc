"""A fit in one picture: the data and the curve with its band, the pulls, and the potential."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vrjax.fitting.angles.measurements import Measurements, row_crystals
from vrjax.fitting.angles.result import Band, FitResult
from vrjax.physics.constants import EV_PER_GEV
from vrjax.plots.style import COLOURS, GREY, literal, new_figure
from vrjax.reflection.beam import centrifugal_force, radius_at_force

_MARKERS = "osD^vP<>"
_POINTS = 128


class Series(NamedTuple):
    """Rows that lie on one curve."""

    rows: list[int]
    crystal: dict[str, Any]
    charge: float
    pv_gev: float | None  # None where the curve is G(F), which serves every energy.


def plot_fit(result: FitResult, title: str) -> Figure:
    """Angles against the radius, or if the beams are many, reduced angles against the force."""
    data = result.measurements
    footnote = "\n".join(textwrap.fill(warning, 170) for warning in result.warnings[:12])
    height = 5.0 + 0.13 * len(footnote.splitlines())
    figure, axes = new_figure(2, 2, size=(10, height), height_ratios=[3, 1], width_ratios=[4, 3])
    (angles, potential), (pulls, unused) = axes
    potential.set_subplotspec(potential.get_gridspec()[:, 1])
    unused.remove()
    pulls.sharex(angles)

    series = _series(data, by_beam=True)
    by_radius = len(series) <= min(6, (len(data) + 1) // 2) and np.isfinite(data.radius_m).all()
    series = series if by_radius else _series(data, by_beam=False)
    for index, one in enumerate(series):
        style = {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
        _draw_series(angles, pulls, result, one, style)
    angles.set_ylabel("Mean angle (µrad)" if by_radius else "Reduced angle G (√eV)")
    angles.set_ylim(0, 1.05 * angles.get_ylim()[1])
    angles.tick_params(labelbottom=False)
    angles.legend(frameon=False, fontsize="small", loc="best")
    pulls.axhspan(-1, 1, color=GREY, alpha=0.15, linewidth=0)
    reach = max(3.0, 1.2 * abs(result.pulls).max())
    pulls.set(ylabel="Pull", ylim=(-reach, reach))
    if by_radius and data.radius_m.max() > 20 * data.radius_m.min():
        pulls.set_xscale("log")
        pulls.xaxis.set_major_formatter("{x:g}")
    pulls.set_xlabel("Radius R (m)" if by_radius else "Force pv/R per unit charge (eV/Å)")

    _draw_potentials(potential, result, series)
    figure.suptitle(literal(title), fontsize="medium")
    figure.supxlabel(literal(footnote), x=0.01, ha="left", fontsize=7, color="#444444")
    return figure


def _series(data: Measurements, *, by_beam: bool) -> list[Series]:
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, crystal in enumerate(row_crystals(data)):
        charge, pv_gev = data.charge[row], data.pv_gev[row]
        beam = (charge, pv_gev) if by_beam else (np.sign(charge), None)
        groups.setdefault(crystal + beam, []).append(row)
    return [
        Series(rows, {"material": material, "plane": plane}, charge, pv_gev)
        for (material, plane, charge, pv_gev), rows in groups.items()
    ]


def _draw_series(
    angles: Axes, pulls: Axes, result: FitResult, series: Series, style: dict[str, Any]
) -> None:
    data = result.measurements[series.rows]
    unit: Any
    beam: Any
    if series.pv_gev is None:
        pv_gev = data.pv_gev / abs(data.charge)
        x, unit = centrifugal_force(pv_gev, data.radius_m), np.sqrt(8 / EV_PER_GEV / pv_gev)
        grid = np.linspace(0, 1.1 * x.max() or 1, _POINTS + 1)[1:]
        beam, curve_unit = (1.0, radius_at_force(1.0, grid)), np.sqrt(8 / EV_PER_GEV)
        name = "positive" if series.charge > 0 else "negative"
    else:
        radii = result.measurements.radius_m
        x, unit, curve_unit = data.radius_m, 1e-6, 1e-6
        grid = np.geomspace(radii.min() / 3, radii.max() * 1.15, _POINTS)
        beam = (series.pv_gev, grid)
        name = f"charge {series.charge:+g}, pv = {series.pv_gev:.4g} GeV".replace("-", "−")
    value, error = result.angle_band(*beam, charge=series.charge, **series.crystal)
    _draw_band(angles, grid, Band(value / curve_unit, error / curve_unit), style["color"])

    label = ", ".join(filter(None, [_crystal_name(**series.crystal), name]))
    y, y_error = data.angle_rad / unit, result.error_rad[series.rows] / unit
    angles.errorbar(x, y, y_error, linestyle="", markersize=4, label=label, **style)
    pulls.plot(x, result.pulls[series.rows], linestyle="", markersize=4, **style)
    if data.label is not None and len(result.measurements) <= 10:
        for text, *point in zip(data.label, x, y + y_error, strict=True):
            place: dict[str, Any] = {"xytext": (0, 3), "textcoords": "offset points", "ha": "right"}
            angles.annotate(literal(text[:24]), tuple(point), fontsize=7, color=GREY, **place)


def _draw_potentials(axes: Axes, result: FitResult, series: list[Series]) -> None:
    drawn = []
    for index, one in enumerate(series):
        if one.crystal not in drawn:
            drawn.append(one.crystal)
            x = np.linspace(0, float(result.potential(**one.crystal).period), 2 * _POINTS + 1)
            band = result.potential_band(x, **one.crystal)
            _draw_band(axes, x, band, COLOURS[index % len(COLOURS)], _crystal_name(**one.crystal))
    axes.set(xlabel="x (Å)", ylabel="V for a unit positive charge (eV)")
    axes.set_title("Bands show one standard deviation", fontsize="small", color=GREY)
    if len(drawn) > 1:
        axes.margins(y=0.15)
        axes.legend(frameon=False, fontsize="small", loc="upper center", ncols=3)


def _draw_band(axes: Axes, x: Any, band: Band, colour: str, label: str = "") -> None:
    axes.plot(x, band.value, color=colour, linewidth=1.2, label=label)
    low, high = band.value - band.error, band.value + band.error
    axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)


def _crystal_name(material: str | None, plane: str | None) -> str:
    return (material or "") + (f"({plane})" if plane else "")
