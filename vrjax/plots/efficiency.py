"""The channeled share as curves with the nuclear losses beside them, or as maps."""

import textwrap
from typing import Any

import numpy as np
import xarray
from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.interpolate import RegularGridInterpolator

from vrjax.plots import grids
from vrjax.plots.style import COLOUR_MAP, GREY, VERMILLION, mark_plainly, new_figure

_SHARE = "channeled (%)"
_RIDGE: dict[str, Any] = {"color": VERMILLION, "linewidth": 2}
_TRIALS = 400  # lengths, among which the ridge is sought


def plot_efficiency(data: xarray.Dataset, title: str) -> Figure:
    """`data` is a scan of `efficiency`, with the flag `too_thin` at each point."""
    data, drawn = grids.in_order(data)
    figure = _curves(data, *drawn) if len(drawn) == 1 else _maps(data, *drawn)
    heading = textwrap.fill(grids.full_title(data, title), int(11 * figure.get_figwidth()))
    figure.suptitle(heading, fontsize="medium")
    return figure


def _curves(data: xarray.Dataset, along: str) -> Figure:
    figure, (share, losses) = new_figure(2, size=(6.4, 5.6), sharex=True)
    x, handles = grids.coordinate(data, along), []
    for label, curve in grids.cuts_of(data, [along]):
        for axes, y in (share, 100 * curve.channeled), (losses, curve.nuclear_exposure):
            (whole,) = axes.plot(x, y, linestyle=":")
            style = {"color": whole.get_color(), "marker": "o" if x.size <= 20 else None}
            (line,) = axes.plot(x, y.where(~curve.too_thin), label=label, markersize=4, **style)
        handles += [line] * bool(label)
    handles.append(losses.axhline(1, color=GREY, linewidth=1, label="amorphous matter"))
    if data.too_thin.any():
        handles.append(Line2D([], [], color=GREY, linestyle=":", label="too thin to average"))
    share.set(ylabel=_SHARE, ylim=(0, None))
    losses.set(ylabel="nuclear losses,\nrelative to amorphous matter", ylim=(0, None))
    losses.set(xlabel=grids.axis_label(x), xscale=grids.scale(x))
    mark_plainly(losses.xaxis)
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def _maps(data: xarray.Dataset, across: str, up: str) -> Figure:
    figure, panels = grids.map_panels(data, across, up)
    x, y = grids.coordinate(data, across), grids.coordinate(data, up)
    highest = max(100 * float(data.channeled.fillna(0).max()), 1e-3)
    levels = np.asarray(ticker.MaxNLocator(9).tick_values(0, highest))[1:-1]
    handles: dict[str, Any] = {}
    for axes, cut in panels:
        share = 100 * cut.channeled.values
        mesh = axes.pcolormesh(x, y, share, vmin=0, vmax=highest, cmap=COLOUR_MAP, rasterized=True)
        grids.labelled_contours(axes, x, y, share, levels)
        if cut.too_thin.any():
            veil = axes.contourf(x, y, cut.too_thin, [0.5, 2], colors="none", hatches=["\\\\"])
            veil.set(edgecolor="#FFFFFF70", linewidth=0)
            handles["too thin to average"] = Patch(fill=False, hatch="\\\\\\\\", edgecolor=GREY)
        if ridge := _ridge(cut, across, up):
            places = np.arange(x.size), np.arange(y.size)
            line = [np.interp(i, n, axis) for i, n, axis in zip(ridge, places, (x, y), strict=True)]
            [handles["the best length for each bend"]] = axes.plot(*line, **_RIDGE)
    figure.colorbar(mesh, ax=[axes for axes, _ in panels], label=_SHARE)
    if handles:
        place: Any = "outside lower center"
        figure.legend(handles.values(), handles.keys(), loc=place, ncols=2, frameon=False)
    return figure


def _ridge(cut: xarray.Dataset, across: str, up: str) -> list[np.ndarray]:
    """Where the share peaks as the length varies at a fixed bend, in fractional indices.

    At a fixed radius the shortest crystal is the best, so such a map has no ridge.
    """
    x, y = cut[across].values, cut[up].values
    if (across, up) == ("radius_m", "length_m") and min(x[0], y[0]) > 0:
        bends = np.geomspace(y[0] / x[-1], y[-1] / x[0], _TRIALS)[:, None]
        lengths = np.geomspace(y[0], y[-1], _TRIALS)[None]
        lines = [_index(lengths / bends, x), _index(lengths + 0 * bends, y)]
    elif "bend_rad" in cut.coords and {"length_m", "radius_m"} & {across, up}:
        along_y = up in ("length_m", "radius_m")
        held, free = (x.size, y.size) if along_y else (y.size, x.size)
        lines = list(np.meshgrid(np.arange(held), np.linspace(0, free - 1, _TRIALS), indexing="ij"))
        lines = lines if along_y else lines[::-1]
    else:
        return []
    share = cut.channeled.fillna(0).values.T
    method: Any = "cubic" if min(share.shape) >= 4 else "linear"
    spline = RegularGridInterpolator([np.arange(n) for n in share.shape], share, method, False)
    trials = np.pad(spline(tuple(lines)), [(0, 0), (1, 1)], constant_values=np.nan)
    rows, best = np.arange(len(trials)), np.nan_to_num(trials[:, 1:-1], nan=-1).argmax(1)
    # A best value at the map's edge is no peak, and nor is a ripple where nothing is channeled.
    peaks = np.isfinite(trials[rows, best] + trials[rows, best + 2])
    peaks &= trials[rows, best + 1] > 0.01 * share.max()
    return [np.where(peaks, line[rows, best], np.nan) for line in lines] if peaks.any() else []


def _index(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    return np.interp(np.log(values), np.log(axis), np.arange(axis.size), np.nan, np.nan)
