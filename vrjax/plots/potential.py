"""A planar potential, and the same tilted by a bend, with the wells that reflect."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from vrjax.plots.style import BLACK, BLUE, SKY, VERMILLION, literal, new_figure

PERIODS = 3


def plot_potential(profile: Mapping[str, Any], force: float | None, title: str) -> Figure:
    """Three periods of a `profile`, and beside them the tilted ones if there is a force."""
    period = profile["period"]
    shifts = period * np.arange(PERIODS)[:, None]
    x = (profile["x"] + shifts).ravel()
    figure, _ = new_figure(1, 1) if force is None else new_figure(1, 2, size=(10, 4.4))
    straight = figure.axes[0]
    straight.plot(x, np.tile(profile["potential"], PERIODS), color=BLUE)
    straight.set(xlabel="x (Å)", ylabel="Potential energy V (eV)", xlim=(0, PERIODS * period))
    if force is not None:
        tilted, top = (profile[name] - force * shifts for name in ("tilted", "running_maximum"))
        draw_tilted(figure.axes[1], x, tilted.ravel(), top.ravel())
        figure.legend(loc="outside lower right", ncols=3, frameon=False)
    figure.suptitle(literal(title))
    return figure


def draw_tilted(axes: Any, x: NDArray, tilted: NDArray, running_maximum: NDArray) -> None:
    """W(x) under its running maximum, with the wells between them shaded."""
    axes.plot(x, tilted, color=BLACK, linewidth=1.2, label="W = V − F·x")
    axes.plot(x, running_maximum, "--", color=VERMILLION, label="Running maximum")
    axes.fill_between(
        x, tilted, running_maximum, color=SKY, alpha=0.6, linewidth=0, label="Contributing wells"
    )
    axes.set(xlabel="x, outward (Å)", ylabel="Tilted potential W (eV)", xlim=(x[0], x[-1]))
