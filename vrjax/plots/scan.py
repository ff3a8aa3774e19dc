"""The picture of a scan: curves if one axis is long, and maps if two are."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from vrjax.plots.style import BLACK, COLOUR_MAP, GREY, VERMILLION, literal, mark_plainly, new_figure
from vrjax.reflection.validity import largest_radius, multiple_scattering_radius
from vrjax.scans.variables import quantity

MOST_CURVES = MOST_MAPS = 6

_ANGLE = "mean angle (µrad)"
_NO_REFLECTION = "#DDDDDD"
_HATCH, _HATCH_COLOUR = "\\\\", "#00000050"
_RC_LINE: dict[str, Any] = {"color": VERMILLION, "linewidth": 2}
_LIMIT_LINE: dict[str, Any] = {"color": BLACK, "linewidth": 1.2, "linestyle": "--"}


def drawn_dimensions(axes: Mapping[str, np.ndarray]) -> list[str]:
    """The one dimension that curves run along, or the two of a map; ValueError if neither fits."""
    drawable = {name: np.unique(axis[np.isfinite(axis)]).size for name, axis in axes.items()}
    longest = sorted(axes, key=drawable.__getitem__, reverse=True)
    lengths = [axes[name].size for name in longest]
    if drawable[longest[0]] < 2:
        raise ValueError("One finite point makes no plot. Give some option several values.")
    if math.prod(lengths[1:]) <= MOST_CURVES:
        return longest[:1]
    if drawable[longest[1]] > 1 and math.prod(lengths[2:]) <= MOST_MAPS:
        return [name for name in axes if name in longest[:2]]
    raise ValueError(
        f"A plot holds up to {MOST_CURVES} curves or {MOST_MAPS} maps, and this scan needs more. "
        "Give fewer values on the shorter axes."
    )


def plot_scan(data: xarray.Dataset, title: str) -> Figure:
    """The mean angle of a scan that also has `radius_ratio`, with the theory's limits marked.

    `scattering_factor`, along the potential's dimensions, scales R_mult.
    """
    drawn = drawn_dimensions({str(name): data[name].values for name in data.mean_angle.dims})
    data = data.sortby(drawn)
    for name in drawn:
        data = data.isel({name: np.isfinite(data[name].values)}).drop_duplicates(name)
    data = data.assign(
        angle=1e6 * data.mean_angle,
        past_limit=data.radius_m / largest_radius(data.pv_gev, data.scattering_factor),
        past_scattering=data.radius_m
        / multiple_scattering_radius(data.pv_gev, data.scattering_factor),
    )
    fixed = [_value_label(data, str(name)) for name, size in data.sizes.items() if size == 1]
    figure = _curves(data, *drawn) if len(drawn) == 1 else _maps(data, *drawn)
    figure.suptitle(literal(", ".join([title, *fixed])))
    return figure


def _curves(data: xarray.Dataset, along: str) -> Figure:
    figure, axes = new_figure()
    x = _coordinate(data, along)
    handles = []
    for label, curve in _cuts(data, [along]):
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
    axes.set(xlabel=_axis_label(x), xscale=_scale(x), ylabel=_ANGLE, ylim=(0, None))
    mark_plainly(axes.xaxis)
    longest = max(len(str(handle.get_label())) for handle in handles[:-2])
    columns = 3 if longest < 20 else 2 if longest < 38 else 1
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    return figure


def _maps(data: xarray.Dataset, across: str, up: str) -> Figure:
    cuts = list(_cuts(data, [up, across]))
    columns = len(cuts) if len(cuts) <= 3 else math.ceil(len(cuts) / 2)
    rows = math.ceil(len(cuts) / columns)
    size = (2.4 + 4.4 * columns, 1.2 + 3.8 * rows)
    figure, panels = new_figure(rows, columns, size=size, squeeze=False)
    for spare in panels.flat[len(cuts) :]:
        spare.remove()
    x, y = _coordinate(data, across), _coordinate(data, up)
    norm, levels = _colour_scale(data.angle.values)
    for axes, (label, cut) in zip(panels.flat, cuts, strict=False):
        axes.set(xlabel=_axis_label(x), xscale=_scale(x), ylabel=_axis_label(y), yscale=_scale(y))
        axes.set(title=label, facecolor=_NO_REFLECTION)
        axes.grid(False)
        angle = np.ma.masked_less_equal(cut.angle.values, 0)
        mesh = axes.pcolormesh(x, y, angle, norm=norm, cmap=COLOUR_MAP, rasterized=True)
        axes.set(xlim=x.values[[0, -1]], ylim=y.values[[0, -1]])
        mark_plainly(axes.xaxis)
        mark_plainly(axes.yaxis)
        _draw_contours(axes, x, y, cut, levels)

    bar = figure.colorbar(mesh, ax=list(panels.flat[: len(cuts)]), label=_ANGLE, extend="min")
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
    lines = axes.contour(x, y, cut.angle, levels, colors="white", linewidths=0.7)
    places = [_midpoint(axes, path.vertices) for path in lines.get_paths() if len(path) > 1]
    for text in axes.clabel(lines, fmt="%g", fontsize=8, manual=places):
        text.set_path_effects([patheffects.withStroke(linewidth=1.5, foreground="#333333")])


def _midpoint(axes: Axes, vertices: Any) -> Any:
    """Halfway along a line as it is drawn: Matplotlib's own choice can be at the frame."""
    steps = np.diff(axes.transData.transform(vertices), axis=0)
    distance = np.cumsum(np.hypot(*steps.T))
    return vertices[np.searchsorted(distance, distance[-1] / 2)]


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


def _cuts(data: xarray.Dataset, drawn: list[str]) -> Iterator[tuple[str, xarray.Dataset]]:
    """A label and the data along `drawn`, for each place on the other dimensions."""
    (data,) = xarray.broadcast(data)
    others = [str(name) for name in data.mean_angle.dims if name not in drawn]
    for index in itertools.product(*(range(data.sizes[name]) for name in others)):
        cut = data.isel(dict(zip(others, index, strict=True))).transpose(*drawn)
        yield ", ".join(_value_label(cut, name) for name in others if data.sizes[name] > 1), cut


def _coordinate(data: xarray.Dataset, dimension: str) -> xarray.DataArray:
    """The values along `dimension`; for the beam, in the measure that it was given in."""
    given = [name for name in ("kinetic_gev", "energy_gev", "momentum_gev") if name in data.coords]
    return data[given[0] if given and dimension == "pv_gev" else dimension]


def _scale(values: xarray.DataArray) -> str:
    """Logarithmic if that spreads the values more evenly."""
    if values.min() <= 0 or values.max() < 10 * values.min():
        return "linear"
    linear, log = np.diff(values), np.diff(np.log(values))
    return "log" if log.std() / log.mean() < linear.std() / linear.mean() else "linear"


def _name_and_unit(values: xarray.DataArray) -> tuple[str, str]:
    name, unit, *_ = quantity(str(values.name))
    return name, {"angstrom": "Å", "1": "", "e": ""}.get(unit, unit)


def _axis_label(values: xarray.DataArray) -> str:
    name, unit = _name_and_unit(values)
    return f"{name} ({unit})" if unit else name


def _value_label(data: xarray.Dataset, dimension: str) -> str:
    values = _coordinate(data, dimension)
    name, unit = _name_and_unit(values)
    return f"{name} {values.item():.4g} {unit}".strip()
