"""The fit of a beam test: the data, the model, and the pulls between them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from vrjax.fitting.beam_test.counts import centres
from vrjax.fitting.beam_test.joint import BeamTestsFit
from vrjax.fitting.beam_test.likelihood import pulls
from vrjax.fitting.beam_test.parameters import is_shared
from vrjax.fitting.beam_test.result import BeamFit
from vrjax.plots.style import BLACK, BLUE, COLOUR_MAP, GREY, VERMILLION, literal, new_figure

_LARGEST_PULL = 5
# The slice holds the entry angles at which at least this share of the best is deflected far.
_SLICE = 0.8
# The heights of the rows, in inches.
_MAPS, _COUNTS, _PULLS, _POTENTIAL = 3.8, 2.9, 1.3, 2.8


def plot_beam_fit(result: BeamTestsFit, titles: Sequence[str]) -> Figure:
    """For each run, three maps above the slice in which most is channeled, and its curvature.

    The curvature, and below all runs the potential, are drawn if they were free. The axes keep
    each histogram's own signs.
    """
    rows = [[_MAPS] * (fit.expected.ndim == 2) + [_COUNTS, _PULLS] for fit in result.fits]
    if any(map(is_shared, result.fits[0].parameters)):
        rows.append([_POTENTIAL])
    heights = [height for own in rows for height in own]
    figure, axes = new_figure(len(heights), 3, size=(10, sum(heights)), height_ratios=heights)
    blocks = np.split(axes, np.cumsum([len(own) for own in rows])[:-1])
    for fit, title, block in zip(result.fits, titles, blocks, strict=False):
        _draw_run(figure, block, fit)
        if len(titles) > 1:
            place = {"xycoords": "axes fraction", "textcoords": "offset points", "weight": "bold"}
            block[0, 0].annotate(literal(title), (0, 1), (0, 24), **place)
    if len(blocks) > len(titles):
        _draw_potential(_joined(axes[-1, :2]), axes[-1, 2], result)
    if len(titles) == 1:
        figure.suptitle(literal(titles[0]), fontsize="medium")
    return figure


def _joined(panels: NDArray) -> Axes:
    """The first panel, over the room of all."""
    first, *others = panels.flat
    start, end = first.get_subplotspec(), panels.flat[-1].get_subplotspec()
    rows, columns = (
        slice(start.rowspan[0], end.rowspan.stop),
        slice(start.colspan[0], end.colspan.stop),
    )
    first.set_subplotspec(first.get_gridspec()[rows, columns])
    for panel in others:
        panel.remove()
    return first


def _draw_run(figure: Figure, axes: NDArray, fit: BeamFit) -> None:
    histogram, width = fit.histogram, 2 if "curvature_1" in fit.parameters else 3
    edges, counts, expected = 1e6 * histogram.deflection_edges_rad, histogram.counts, fit.expected
    top, bottom = _joined(axes[-2, :width]), _joined(axes[-1, :width])
    bottom.sharex(top)
    if histogram.entry_edges_rad is not None:
        entry = 1e6 * histogram.entry_edges_rad
        _draw_maps(figure, axes[0], entry, edges, fit)
        far = expected @ centres(edges) ** 2 / np.maximum(expected.sum(axis=1), 1)
        first, last = np.flatnonzero(far >= _SLICE * far.max())[[0, -1]]
        counts, expected = (x[first : last + 1].sum(axis=0) for x in (counts, expected))
        span = f"Entry angles from {entry[first]:.3g} to {entry[last + 1]:.3g} µrad"
        top.set_title(span, fontsize="medium", loc="left")
    _draw_slice(top, bottom, edges, counts, expected)
    if width == 2:
        _draw_curvature(_joined(axes[-2:, 2:]), fit)


def _draw_curvature(panel: Axes, fit: BeamFit) -> None:
    names, depth = ("curvature_1", "curvature_2"), np.linspace(0, 1, 101)
    legendre = legvander(2 * depth - 1, 2)[:, 1:]
    curvature = 1 + legendre @ [fit.parameters[name] for name in names]
    panel.axhline(1, color=GREY, linewidth=0.8)
    panel.plot(depth, curvature, color=BLUE)
    if names in fit.correlations:
        a, b = (legendre * [fit.errors[name] for name in names]).T
        error = np.sqrt(a**2 + b**2 + 2 * fit.correlations[names] * a * b)
        panel.fill_between(
            depth, curvature - error, curvature + error, color=BLUE, alpha=0.25, lw=0
        )
    panel.set_title(
        "Curvature" + ", undetermined" * (names not in fit.correlations), fontsize="medium"
    )
    panel.set(xlabel="Depth over length", ylabel="Over its mean", xlim=(0, 1))
    panel.set_ylim(0, 1.15 * curvature.max())


def _draw_potential(whole: Axes, change: Axes, result: BeamTestsFit) -> None:
    x = float(result.potential.period) * np.linspace(0, 1, 257)
    fitted, first = np.asarray(result.potential(x)), np.asarray(result.starting_potential(x))
    error = result.potential_error(x)
    for panel, zero in ((whole, 0), (change, first)):
        panel.plot(x, fitted - zero, color=BLUE, label="Fitted")
        panel.fill_between(
            x, fitted - zero - error, fitted - zero + error, color=BLUE, alpha=0.25, lw=0
        )
        panel.plot(x, first - zero, "--", color=GREY, label="The crystal's own")
        panel.set_xlabel("x, Å")
    whole.set_ylabel("Potential, eV")
    whole.legend(frameon=False)
    change.set_ylabel("Their difference, eV")


def _draw_maps(figure: Figure, axes: NDArray, entry: NDArray, edges: NDArray, fit: BeamFit) -> None:
    counts = fit.histogram.counts
    scale = {"norm": LogNorm(0.1, counts.max()), "cmap": COLOUR_MAP}
    both_ways = {"vmin": -_LARGEST_PULL, "vmax": _LARGEST_PULL, "cmap": "RdBu_r"}
    maps = {
        "Data": (np.ma.masked_equal(counts, 0), scale),
        "Model": (np.ma.masked_less(fit.expected, 0.1), scale),
        "Pulls": (fit.pulls, both_ways),
    }
    for panel, (name, (values, style)) in zip(axes, maps.items(), strict=True):
        mesh = panel.pcolormesh(entry, edges, values.T, rasterized=True, **style)
        panel.set_title(name, fontsize="medium")
        panel.set_xlabel("Measured entry angle, µrad")
        panel.set_ylim(_filled_range(edges, counts.sum(axis=0)))
        panel.grid(False)
        if name != "Data":
            panel.tick_params(labelleft=False)
            figure.colorbar(mesh, label="Counts" if name == "Model" else None)
    axes[0].set_ylabel("Measured deflection, µrad")


def _filled_range(edges: NDArray, counts: NDArray) -> NDArray:
    """All but a few stray counts, with a margin."""
    low, high = np.interp([0.002, 0.998], np.r_[0, np.cumsum(counts)] / counts.sum(), edges)
    return np.clip([low - 0.15 * (high - low), high + 0.15 * (high - low)], *edges[[0, -1]])


def _draw_slice(
    top: Axes, bottom: Axes, edges: NDArray, counts: NDArray, expected: NDArray
) -> None:
    top.errorbar(
        centres(edges), counts, np.sqrt(counts), fmt=".", color=BLACK, ms=3, lw=0.6, label="Data"
    )
    top.stairs(expected, edges, baseline=None, color=VERMILLION, label="Model", zorder=3)
    top.set(yscale="log", ylim=(0.3, 3 * counts.max()), ylabel="Counts")
    top.set_xlim(*_filled_range(edges, counts))
    top.tick_params(labelbottom=False)
    top.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    bottom.axhspan(-1, 1, color=GREY, alpha=0.15, linewidth=0)
    bottom.plot(centres(edges), pulls(counts, expected), ".", color=BLACK, ms=3)
    bottom.set(xlabel="Measured deflection, µrad", ylabel="Pull")
