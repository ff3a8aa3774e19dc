"""Does scattering explain why electrons in Si(111) seem to reflect too strongly?

python -m experiments.electron_peak [--plot FILE]

Bondarenco (arXiv:2003.02119) draws a straight line through measured peak positions, as
√(E/8)·χ against E/R, and finds 2.9 ± 0.1 √eV at E/R = 0, where theory has 2.73. Here the same
line is drawn through fits to the theory's own peaks, with and without scattering in the crystal.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import ndtr

import vrjax
from experiments.beams.common import ELECTRON_GEV, Beam, header, row, solve, track
from vrjax.beams.peaks import Peak, fit_peak
from vrjax.beams.scales import highland_width
from vrjax.plots.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    VERMILLION,
    check_plot_path,
    new_figure,
    save,
)
from vrjax.reflection.beam import angle_per_reduced, centrifugal_force

MEASURED, MEASURED_ERROR = 2.9, 0.1  # √eV
RADIUS_M, LENGTH_M = 0.15, 60e-6
BEND_RAD = LENGTH_M / RADIUS_M
ENERGIES_GEV = np.array([3.35, 4.2, 6.3, 10.5, 14.0])
EDGES = np.linspace(-600e-6, 500e-6, 551)


def thick_bins(crystal: Any, pv: float) -> NDArray:
    """Reflection alone, and then Highland's Gaussian: no capture, and no faces."""
    smearing = highland_width("Si", vrjax.Beam("electron", pv_gev=pv), LENGTH_M)
    return np.asarray(vrjax.angle_distribution(crystal, pv, RADIUS_M, EDGES, smearing_rad=smearing))


def real_bins(
    crystal: Any, pv: float, entry: float = BEND_RAD / 2, divergence: float = 0.0, **options: Any
) -> NDArray:
    beam = Beam(crystal, pv, RADIUS_M, LENGTH_M, entry, ELECTRON_GEV, divergence)
    return np.diff(solve(beam, EDGES, **options).below)


def tracked_bins(crystal: Any, pv: float) -> NDArray:
    beam = Beam(crystal, pv, RADIUS_M, LENGTH_M, BEND_RAD / 2, ELECTRON_GEV)
    return np.diff(track(beam, 1_000_000).below(EDGES))


def gaussian_peak(bins: NDArray, window: float) -> float:
    """The place of one Gaussian that is fitted within `window` of its own widths."""
    smooth = np.convolve(bins, np.ones(15), "same")
    peak = fit_peak(EDGES, bins, Peak(EDGES[smooth.argmax()], 30e-6), window=window)
    return peak.place if peak else np.nan


def fractions(parameters: NDArray, planes: float) -> NDArray:
    """The reflected and the channeled Gaussian, and the exponential between them; in µrad.

    The exponential is of those that were captured and lost, and has the first Gaussian's blur.
    """
    reflected, place, width, channeled, channeled_width, lost, decay = parameters

    def gaussian(place: Any, width: float) -> NDArray:
        return np.diff(ndtr((1e6 * EDGES - place) / width))

    way = (np.arange(100)[:, None] + 0.5) / 100
    weights = np.exp(-decay * way) / np.exp(-decay * way).sum()
    between = np.sum(weights * gaussian(place + way * (planes - place), width), axis=0)
    return np.array(
        [
            reflected * gaussian(place, width),
            channeled * gaussian(planes, channeled_width),
            lost * between,
        ]
    )


def fit_fractions(bins: NDArray, entry: float = BEND_RAD / 2) -> NDArray:
    """The parameters of `fractions`, by least squares over the whole histogram."""
    planes = 1e6 * (entry - BEND_RAD)
    start = [0.7, 1e6 * gaussian_peak(bins, 1), 30, 0.1, 40, 0.2, 1]
    bounds = [0, -200, 1, 0, 1, 0, 0], [1, 400, 400, 1, 400, 1, 30]

    def residuals(parameters: NDArray) -> NDArray:
        return (fractions(parameters, planes).sum(axis=0) - bins) / bins.max()

    return least_squares(residuals, start, bounds=bounds, x_scale="jac").x


def line(angles_rad: NDArray, *, weighted: bool = False) -> np.poly1d:
    """Of reduced angles against E. With `weighted`, errors are equal in rad rather than in √eV."""
    weights = ENERGIES_GEV**-0.5 if weighted else None
    return np.poly1d(np.polyfit(ENERGIES_GEV, reduced(angles_rad), 1, w=weights))


def reduced(angles_rad: NDArray) -> NDArray:
    return angles_rad / np.asarray(angle_per_reduced(ENERGIES_GEV))


def places(beams: list[NDArray], entry: float = BEND_RAD / 2) -> NDArray:
    """Rows for one Gaussian within ±1σ and ±2σ, and for the three fractions together."""
    return np.array(
        [
            [gaussian_peak(bins, 1), gaussian_peak(bins, 2), 1e-6 * fit_fractions(bins, entry)[1]]
            for bins in beams
        ]
    ).T


def report(crystal: Any) -> str:
    """Markdown tables of the peaks, and of the intercepts of lines through them."""

    def each(bins: Callable[..., NDArray], *arguments: Any, **options: Any) -> list[NDArray]:
        return [bins(crystal, pv, *arguments, **options) for pv in ENERGIES_GEV]

    def intercepts(label: str, found: NDArray, weighted: bool = False) -> str:
        return row([label, *(f"{line(angles, weighted=weighted)(0):.2f}" for angles in found)])

    means = np.asarray(vrjax.mean_angle(crystal, ENERGIES_GEV, RADIUS_M))
    limit = vrjax.mean_angle(crystal, 1.0, np.inf) / angle_per_reduced(1.0)
    thick, real = places(each(thick_bins)), places(each(real_bins))
    columns = ENERGIES_GEV, *(1e6 * x for x in (means, thick[1], *real))
    fits = "Gaussian, ±1σ", "Gaussian, ±2σ", "Three fractions"
    lines = [
        f"The limit is {limit:.3f} √eV, and the line through the means has {line(means)(0):.2f}.\n",
        header("E, GeV", "Exact mean", "Thick crystal, ±2σ", *fits),
        *(
            row([f"{pv:g}", *(f"{x:.1f}" for x in rest)])
            for pv, *rest in zip(*columns, strict=True)
        ),
        "",
        header("Intercept, √eV", *fits),
        # With nothing captured, the exponential would take the reflected Gaussian's place.
        intercepts("Thick crystal, smeared", thick[:2]) + " |",
        intercepts("With scattering", real),
        intercepts("The same by tracking", places(each(tracked_bins))),
        intercepts("Equal errors in rad", real, weighted=True),
        intercepts("Divergence 10 µrad", places(each(real_bins, divergence=10e-6))),
        intercepts("Detector blur 30 µrad", places(each(real_bins, smearing_rad=30e-6))),
    ]
    for entry in (150e-6, 250e-6):
        found = places(each(real_bins, entry), entry)
        lines.append(intercepts(f"Entry at {1e6 * entry:.0f} µrad", found))
    return "\n".join(lines)


def draw(crystal: Any) -> Figure:
    figure, (left, right) = new_figure(1, 2, size=(9.2, 4.0))
    beams = [real_bins(crystal, pv) for pv in ENERGIES_GEV]
    means = np.asarray(vrjax.mean_angle(crystal, ENERGIES_GEV, RADIUS_M))
    centres, widths = 1e6 * (EDGES[1:] + EDGES[:-1]) / 2, 1e6 * np.diff(EDGES)
    parts = fractions(fit_fractions(beams[2]), -1e6 * BEND_RAD / 2) / widths
    left.plot(centres, beams[2] / widths, color=BLACK, label="With scattering")
    left.plot(centres, parts.sum(axis=0), "--", color=VERMILLION, label="Three fractions")
    left.plot(centres, parts.T, color=VERMILLION, linewidth=0.6)
    left.axvline(1e6 * means[2], color=BLUE, linestyle=":", label="Exact mean")
    left.set(xlim=(-350, 250), xlabel="Deflection, µrad", ylabel="Probability per µrad")
    left.set_title(f"{ENERGIES_GEV[2]:g} GeV", fontsize="medium")
    left.legend(loc="upper left", fontsize="small")

    energy, (_, single, three) = np.linspace(0, 15, 151), places(beams)
    exact = vrjax.reduced_angle(crystal, centrifugal_force(energy, RADIUS_M))
    right.plot(energy / RADIUS_M, exact, color=GREY, label="Exact mean")
    for label, angles, colour, marker in (
        ("Gaussian, ±2σ", single, BLUE, "o"),
        ("Three fractions", three, VERMILLION, "s"),
    ):
        right.plot(ENERGIES_GEV / RADIUS_M, reduced(angles), marker, color=colour, label=label)
        right.plot(energy / RADIUS_M, line(angles)(energy), "--", color=colour, linewidth=1)
    right.errorbar(
        0, MEASURED, MEASURED_ERROR, fmt="D", color=GREEN, capsize=3, label="Measured intercept"
    )
    right.set(xlabel="E/R, GeV/m", ylabel="√(E/8)·χ, √eV")
    right.legend(loc="upper right", fontsize="small")
    return figure


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.electron_peak", description=__doc__
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the fit and the lines")
    plot = parser.parse_args(arguments).plot
    if plot:
        try:
            check_plot_path(plot)
        except ValueError as error:
            parser.error(str(error))
    crystal = vrjax.planar_potential("Si", "111", charge=-1)
    print(report(crystal))
    if plot:
        save(draw(crystal), plot)


if __name__ == "__main__":
    main()
