"""The exit angles of a real beam."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from vrjax.beams.summary import Summary
from vrjax.plots.style import BLUE, GREEN, VERMILLION, literal, new_figure

# The logarithmic panel reaches at most this far below the peak.
_DEPTH = 1e-5


def plot_beam(edges_rad: NDArray, probability: NDArray, summary: Summary, title: str) -> Figure:
    """The density on a linear scale for the peaks, and on a logarithmic one for the rest."""
    edges = 1e6 * np.asarray(edges_rad)
    density = np.asarray(probability) / np.diff(edges)
    figure, (linear, logarithmic) = new_figure(2, size=(6.8, 5.2), sharex=True)
    for panel in (linear, logarithmic):
        panel.stairs(density, edges, fill=True, color=BLUE, alpha=0.25)
        panel.stairs(density, edges, color=BLUE)

    for number, (name, share, peak) in enumerate(summary.parts()):
        label = f"{name}: {100 * share:.1f} %"
        if peak is None:
            linear.plot([], [], linestyle="none", label=label)
        else:
            style = {"color": GREEN if number else VERMILLION, "linestyle": "--", "linewidth": 1}
            place = 1e6 * peak.place
            linear.axvline(place, label=f"{label} at {place:z.1f} µrad".replace("-", "−"), **style)
            logarithmic.axvline(place, **style)
    linear.legend(loc="best", fontsize="small")

    figure.suptitle(literal(title), fontsize="medium")
    figure.supylabel("Probability per µrad", fontsize="medium")
    logarithmic.set(xlabel="Exit angle against the bend, µrad", xlim=(edges[0], edges[-1]))
    if (top := density.max()) > 0:
        bottom = max(_DEPTH * top, density[density > 0].min() / 2)
        logarithmic.set(yscale="log", ylim=(bottom, 2 * top))
    return figure
