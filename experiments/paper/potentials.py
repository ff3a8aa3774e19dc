"""Silicon's screening function and planar potentials, in each atomic model."""

from pathlib import Path

import numpy as np

import vrjax
from experiments.paper.common import ATOMS, POINTS, silicon
from vrjax.files.series import write_series
from vrjax.plots.style import new_figure, save

BOHR_RADIUS = 0.529177
SCALES = {
    "K shell": BOHR_RADIUS / 14,
    "u": 0.075,
    "Thomas–Fermi": 0.885 * BOHR_RADIUS / 14 ** (1 / 3),
}


def write(folder: Path) -> None:
    _screening(folder)
    _planar(folder)


def _screening(folder: Path) -> None:
    r = np.linspace(0, 1, POINTS) ** 2
    figure, axes = new_figure()
    columns = {"r_angstrom": r}
    for model, (label, colour, dash) in reversed(ATOMS.items()):
        columns[model] = np.asarray(vrjax.screening_function("Si", r, model=model))
        axes.plot(r, columns[model], color=colour, linestyle=dash, label=label)
    axes.set(xlabel="r (Å)", ylabel="Screening function g(r) of silicon", xlim=(0, 1), ylim=0)
    scales = axes.secondary_xaxis("top")
    scales.set_xticks(list(SCALES.values()), list(SCALES), rotation=40, ha="left", fontsize=8)
    axes.legend(frameon=False)
    save(figure, folder / "screening.png")
    write_series(folder / "screening.csv", columns, provenance={})


def _planar(folder: Path) -> None:
    figure, panels = new_figure(1, 2, size=(9.6, 4.4), sharey=True)
    for axes, plane in zip(panels, ("110", "111"), strict=True):
        x = np.linspace(0, silicon(plane).period, POINTS)
        columns = {"x_angstrom": x}
        for model, (label, colour, dash) in reversed(ATOMS.items()):
            energy = np.asarray(silicon(plane, 1, model)(x))
            columns[f"{model}_ev"] = energy = energy - energy.min()
            axes.plot(x, energy, color=colour, linestyle=dash, label=label)
        axes.set(title=f"Si({plane}), positive charge, 300 K", xlabel="x (Å)")
        write_series(folder / f"potential_{plane}.csv", columns, provenance={})
    panels[0].set_ylabel("V − min V (eV)")
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False)
    save(figure, folder / "potentials.png")
