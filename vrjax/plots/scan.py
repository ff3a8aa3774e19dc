"""The picture of a scan: curves if one axis is long, and maps if two are."""

from typing import Any

import numpy as np
import xarray
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from vrjax.plots.grids import (
    axis_label,
    coordinate,
    cuts_of,
    full_title,
    in_order,
    labelled_contours,
    map_panels,
    scale,
)
from vrjax.plots.style import BLACK, COLOUR_MAP, GREY, VERMILLION, mark_plainly, new_figure
from vrjax.reflection.validity import largest_radius, multiple_scattering_radius

_ANGLE = "mean angle (µrad)"
_NO_REFLECTION = "#DDDDDD"
_HATCH, _HATCH_COLOUR = "\\\\", "#00000050"
_RC_LINE: dict[str, Any] = {"color": VERMILLION, "linewidth": 2}
_LIMIT_LINE: dict[str, Any] = {"color": BLACK, "linewidth": 1.2, "linestyle": "--"}


def plot_scan(data: xarray.Dataset, title: str) -> Figure:
    """The mean angle of a scan that also has `radius_ratio`, with the theory's limits marked.

    `scattering_factor`, along the potential's dimensions, scales R_mult.
    """
    data, drawn = in_order(data)
    data = data.assign(
        angle=1e6 * data.mean_angle,
        past_limit=data.radius_m / largest_radius(data.pv_gev, data.scattering_factor),
        past_scattering=data.radius_m
        / multiple_scattering_radius(data.pv_gev, data.scattering_factor),
    )
    figure = _curves(data, *drawn) if len(drawn) == 1 else _maps(data, *drawn)
    figure.suptitle(full_title(data, title))
    return figure


def _curves(data: xarray.Dataset, along: str) -> Figure:
    figure, axes = new_figure()
    x = coordinate(data, along)
    handles = []
    for label, curve in cuts_of(data, [along]):
        applies = curve.past_limit <= 1
        (whole,) = axes.plot(x, curve.angle, linestyle=":")
        handles += axes.plot(
            x,
            curve.angle.where(applies),
            color=whole.get_color(),
            marker="o" if x.size <= 20 else None,
            markersize=4,
            label=label or "theory applies",
        )
        ratio = curve.radius_ratio.values
        for i in np.flatnonzero(np.diff(ratio > 1)):
            at = x.values[i] + np.diff(x)[i] * (1 - ratio[i]) / (ratio[i + 1] - ratio[i])
            axes.plot(at, 0, "^", color=whole.get_color(), clip_on=False, zorder=3)
    handles.append(Line2D([], [], color=GREY, linestyle=":", label=r"$R > R_\mathrm{mult}/2$"))
    handles.append(Line2D([], [], color=GREY, linestyle="", marker="^", label="$R = R_c$"))
    axes.set(xlabel=axis_label(x), xscale=scale(x), ylabel=_ANGLE, ylim=(0, None))
    mark_plainly(axes.xaxis)
    longest = max(len(str(handle.get_label())) for handle in handles[:-2])
    columns = 3 if longest < 20 else 2 if longest < 38 else 1
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    return figure


def _maps(data: xarray.Dataset, across: str, up: str) -> Figure:
    figure, panels = map_panels(data, across, up)
    x, y = coordinate(data, across), coordinate(data, up)
    norm, levels = _colour_scale(data.angle.values)
    for axes, cut in panels:
        axes.set(facecolor=_NO_REFLECTION)
        angle = np.ma.masked_less_equal(cut.angle.values, 0)
        mesh = axes.pcolormesh(x, y, angle, norm=norm, cmap=COLOUR_MAP, rasterized=True)
        _draw_contours(axes, x, y, cut, levels)

    bar = figure.colorbar(mesh, ax=[axes for axes, _ in panels], label=_ANGLE, extend="min")
    bar.set_ticks(list(levels), labels=[f"{level:g}" for level in levels])
    bar.minorticks_off()
    handles = [
        Line2D([], [], **_RC_LINE, label="$R = R_c$"),
        Patch(facecolor=_NO_REFLECTION, label="no reflection"),
        Line2D([], [], **_LIMIT_LINE, label=r"$R = R_\mathrm{mult}/2$"),
        Patch(
            fill=False,
            hatch=2 * _HATCH,
            edgecolor=GREY,
            linewidth=0,
            label=r"$R > R_\mathrm{mult}$",
        ),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_contours(axes: Axes, x: Any, y: Any, cut: xarray.Dataset, levels: np.ndarray) -> None:
    # Ratios span decades, so their contours are smoother when found in the logarithm.
    def log(name: str) -> np.ndarray:
        return np.log(cut[name].values.clip(1e-30, 1e30))

    veil = axes.contourf(x, y, log("past_scattering"), [0, 100], colors="none", hatches=[_HATCH])
    veil.set(edgecolor=_HATCH_COLOUR, linewidth=0)
    for name, style in [("radius_ratio", _RC_LINE), ("past_limit", _LIMIT_LINE)]:
        axes.contour(x, y, log(name), [0], **{f"{key}s": value for key, value in style.items()})
    labelled_contours(axes, x, y, cut.angle, levels)


def _colour_scale(angles: np.ndarray) -> tuple[Normalize, np.ndarray]:
    """A norm and round levels. The steep fall to zero at Rc is left out of the range."""
    positive = angles[angles > 0] if angles.any() else np.ones(1)
    low, high = np.quantile(positive, 0.04), positive.max()
    if high > 10 * low:
        norm: Normalize = LogNorm(low, high)
        levels = ticker.LogLocator(subs=(1, 2, 5), numticks=99).tick_values(low, high)
    else:
        low = 0 if low == high else low
        norm, levels = Normalize(low, high), ticker.MaxNLocator(8).tick_values(low, high)
    return norm, np.array([level for level in levels if low < level <= high])
