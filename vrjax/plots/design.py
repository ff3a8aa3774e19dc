"""The share that a design delivers, against each setting about the optimum."""

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import Akima1DInterpolator

from vrjax.design.search import Design
from vrjax.design.tolerance import LOSS
from vrjax.plots.style import BLUE, GREY, VERMILLION, literal, new_figure


def plot_design(design: Design, label: str, title: str) -> Figure:
    """A panel for each setting. The shaded range loses under one point."""
    panels = {
        "length_m": ("Length, mm", 1e3, design.length_m),
        "radius_m": ("Radius, m", 1, design.radius_m),
        "alignment_rad": ("Misalignment towards the bend, µrad", 1e6, 0.0),
    }
    names = [name for name in panels if name in design.tolerances]
    figure, axes = new_figure(1, len(names), size=(3.4 * len(names) + 0.6, 3.8), sharey=True)
    for panel, name in zip(axes, names, strict=True):
        (axis_label, unit, best), (low, high, values, shares) = (
            panels[name],
            design.tolerances[name],
        )
        if values.size > 1:
            fine = np.linspace(values[0], values[-1], 200)
            curve = Akima1DInterpolator(values, shares, method="makima")(fine)
            panel.plot(unit * fine, 100 * curve, color=BLUE)
        span = unit * np.fmax(low, values[0]), unit * np.fmin(high, values[-1])
        panel.axvspan(*span, color=BLUE, alpha=0.1, linewidth=0, label="Within one point")
        panel.axhline(100 * (design.share - LOSS), color=GREY, linestyle=":", linewidth=1)
        panel.plot(unit * values, 100 * shares, ".", color=BLUE)
        panel.plot(unit * best, 100 * design.share, "o", color=VERMILLION, label="Optimum")
        panel.set_xlabel(axis_label)
    axes[0].set_ylabel(f"{label}, %")
    axes[-1].legend(frameon=False, fontsize="small", loc="lower center")
    figure.suptitle(literal(title), fontsize="medium")
    return figure
