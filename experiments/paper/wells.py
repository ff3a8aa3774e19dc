"""The tilted potential, and the integrand with and without the tilt."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from experiments.paper.common import silicon
from vrjax.files.series import write_series
from vrjax.plots.potential import draw_tilted
from vrjax.plots.style import BLACK, BLUE, ORANGE, new_figure, save

STEPS = 1000  # in a period


def write(folder: Path) -> None:
    _tilted_potential(folder)
    _integrands(folder)


def _three_periods(force: float) -> tuple[NDArray, NDArray, NDArray]:
    """x, W and the running maximum of W, for a proton in Si(110)."""
    potential = silicon("110")
    # The running maximum looks ahead, by one period at most.
    x = potential.period * np.arange(4 * STEPS + 1) / STEPS
    tilted = np.asarray(potential(x)) - force * x
    top = np.maximum.accumulate(tilted[::-1])[::-1]
    return x[:-STEPS], tilted[:-STEPS], top[:-STEPS]


def _tilted_potential(folder: Path) -> None:
    x, tilted, top = _three_periods(force=8.0)
    figure, axes = new_figure()
    draw_tilted(axes, x, tilted, top)
    turning = np.where(tilted == top, tilted, np.nan)
    axes.plot(x, turning, color=ORANGE, linewidth=6, zorder=1, label="Where particles turn")
    axes.set_title("Si(110), protons, pv = 400 GeV, R = 5 m")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    save(figure, folder / "tilted_potential.png")
    write_series(
        folder / "tilted_potential.csv",
        {"x_angstrom": x, "tilted_ev": tilted, "running_maximum_ev": top},
        provenance={},
    )


def _integrands(folder: Path) -> None:
    x, straight, highest = (values[: STEPS + 1] for values in _three_periods(force=0.0))
    _, tilted, top = (values[: STEPS + 1] for values in _three_periods(force=2.0))
    leading, exact = np.sqrt(highest - straight), np.sqrt(top - tilted)
    figure, axes = new_figure()
    axes.plot(x, exact, color=BLACK, label="R = 20 m")
    axes.plot(x, leading, "--", color=BLUE, label="R = ∞: leading order")
    axes.fill_between(x, exact, leading, color=ORANGE, alpha=0.5, lw=0, label="NLO and beyond")
    axes.set(
        title="Si(110), protons, pv = 400 GeV",
        xlabel="x, outward (Å)",
        ylabel="√(running maximum − W)  (√eV)",
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save(figure, folder / "integrands.png")
    write_series(
        folder / "integrands.csv",
        {"x_angstrom": x, "tilted_sqrt_ev": exact, "leading_order_sqrt_ev": leading},
        provenance={},
    )
