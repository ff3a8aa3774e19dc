"""The angular distribution of a reflected beam."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from vrjax.plots.style import BLUE, VERMILLION, literal, new_figure

# The logarithmic panel reaches this far below the peak.
_DEPTH = 1e-4


def plot_distribution(
    edges_rad: NDArray, probability: ArrayLike, mean_rad: float, title: str, *, zoom: bool = True
) -> Figure:
    """The density on a linear scale, and under it on a logarithmic one that shows the tail.

    With `zoom`, the far tails are left out of the picture.
    """
    edges = 1e6 * np.asarray(edges_rad)
    density = np.asarray(probability) / np.diff(edges)
    figure, (linear, logarithmic) = new_figure(
        2, size=(6.4, 5.0), sharex=True, height_ratios=[3, 2]
    )
    for panel in (linear, logarithmic):
        panel.stairs(density, edges, fill=True, color=BLUE, alpha=0.25)
        panel.stairs(density, edges, color=BLUE)
        panel.axvline(
            1e6 * mean_rad,
            color=VERMILLION,
            linestyle="--",
            label=f"Mean, {1e6 * mean_rad:.4g} µrad",
        )
    figure.suptitle(literal(title), fontsize="medium")
    figure.supylabel("Probability per µrad", fontsize="medium")
    linear.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
    logarithmic.set(xlabel="Deflection against the bend, µrad", xlim=(edges[0], edges[-1]))
    if (peak := density.max()) > 0:
        logarithmic.set(yscale="log", ylim=(_DEPTH * peak, 2 * peak))
        if zoom:
            shown = np.flatnonzero(density > _DEPTH * peak)
            low, high = edges[shown[0]], edges[shown[-1] + 1]
            logarithmic.set_xlim(low, high + 0.05 * (high - low))
    return figure
