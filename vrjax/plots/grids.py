"""What the pictures of scans share: curves if one axis is long, and maps if two are."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vrjax.plots.style import literal, mark_plainly, new_figure
from vrjax.scans.variables import quantity

MOST_CURVES = MOST_MAPS = 6

_UNITS: dict[str, Any] = {"length_m": ("mm", 1e3)}
_UNITS |= dict.fromkeys(("bend_rad", "entry_angle_rad", "divergence_rad"), ("µrad", 1e6))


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


def in_order(data: xarray.Dataset) -> tuple[xarray.Dataset, list[str]]:
    """`data` with finite, rising values along the drawn dimensions, and their names."""
    drawn = drawn_dimensions({name: data[name].values for name in _dimensions(data)})
    data = data.sortby(drawn)
    for name in drawn:
        data = data.isel({name: np.isfinite(data[name].values)}).drop_duplicates(name)
    return data, drawn


def full_title(data: xarray.Dataset, title: str) -> str:
    """With the value of each dimension that has only one."""
    fixed = [_value_label(data, str(name)) for name, size in data.sizes.items() if size == 1]
    return literal(", ".join([title, *fixed]))


def map_panels(
    data: xarray.Dataset, across: str, up: str
) -> tuple[Figure, list[tuple[Axes, xarray.Dataset]]]:
    """A labelled panel for each place on the other dimensions, with its data."""
    cuts = list(cuts_of(data, [up, across]))
    columns = len(cuts) if len(cuts) <= 3 else math.ceil(len(cuts) / 2)
    rows = math.ceil(len(cuts) / columns)
    size = (2.4 + 4.4 * columns, 1.2 + 3.8 * rows)
    figure, panels = new_figure(rows, columns, size=size, squeeze=False)
    for spare in panels.flat[len(cuts) :]:
        spare.remove()
    x, y = coordinate(data, across), coordinate(data, up)
    for axes, (label, _) in zip(panels.flat, cuts, strict=False):
        axes.set(xlabel=axis_label(x), xscale=scale(x), ylabel=axis_label(y), yscale=scale(y))
        axes.set(title=label, xlim=x.values[[0, -1]], ylim=y.values[[0, -1]])
        axes.grid(False)
        mark_plainly(axes.xaxis)
        mark_plainly(axes.yaxis)
    return figure, [(axes, cut) for axes, (_, cut) in zip(panels.flat, cuts, strict=False)]


def labelled_contours(axes: Axes, x: Any, y: Any, values: Any, levels: np.ndarray) -> None:
    lines = axes.contour(x, y, values, levels, colors="white", linewidths=0.7)
    places = [_midpoint(axes, path.vertices) for path in lines.get_paths() if len(path) > 1]
    for text in axes.clabel(lines, fmt="%g", fontsize=8, manual=places):
        text.set_path_effects([patheffects.withStroke(linewidth=1.5, foreground="#333333")])


def _midpoint(axes: Axes, vertices: Any) -> Any:
    """Halfway along a line as it is drawn: Matplotlib's own choice can be at the frame."""
    steps = np.diff(axes.transData.transform(vertices), axis=0)
    distance = np.cumsum(np.hypot(*steps.T))
    return vertices[np.searchsorted(distance, distance[-1] / 2)]


def cuts_of(data: xarray.Dataset, drawn: list[str]) -> Iterator[tuple[str, xarray.Dataset]]:
    """A label and the data along `drawn`, for each place on the other dimensions."""
    (data,) = xarray.broadcast(data)
    others = [name for name in _dimensions(data) if name not in drawn]
    for index in itertools.product(*(range(data.sizes[name]) for name in others)):
        cut = data.isel(dict(zip(others, index, strict=True))).transpose(*drawn)
        yield ", ".join(_value_label(cut, name) for name in others if data.sizes[name] > 1), cut


def coordinate(data: xarray.Dataset, dimension: str) -> xarray.DataArray:
    """The values along `dimension`; for the beam, in the measure that it was given in."""
    given = [name for name in ("kinetic_gev", "energy_gev", "momentum_gev") if name in data.coords]
    values = data[given[0] if given and dimension == "pv_gev" else dimension]
    return values * _UNITS.get(dimension, ("", 1))[1]


def scale(values: xarray.DataArray) -> str:
    """Logarithmic if that spreads the values more evenly."""
    if values.min() <= 0 or values.max() < 10 * values.min():
        return "linear"
    linear, log = np.diff(values), np.diff(np.log(values))
    return "log" if log.std() / log.mean() < linear.std() / linear.mean() else "linear"


def _name_and_unit(values: xarray.DataArray) -> tuple[str, str]:
    name, unit, *_ = quantity(str(values.name))
    unit = _UNITS.get(str(values.name), [unit])[0]
    return name, {"angstrom": "Å", "1": "", "e": ""}.get(unit, unit)


def axis_label(values: xarray.DataArray) -> str:
    name, unit = _name_and_unit(values)
    return f"{name} ({unit})" if unit else name


def _value_label(data: xarray.Dataset, dimension: str) -> str:
    values = coordinate(data, dimension)
    name, unit = _name_and_unit(values)
    return f"{name} {values.item():.4g} {unit}".strip()


def _dimensions(data: xarray.Dataset) -> list[str]:
    """In the order of the scan."""
    return [str(name) for name in data[next(iter(data))].dims]
