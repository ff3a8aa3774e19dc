"""Does fitting a Gaussian explain why electrons in Si(111) seem to reflect too strongly?

python -m experiments.electron_peak [--plot FILE]

Bondarenco (arXiv:2003.02119) draws a straight line through measured peak positions, as
√(E/8)·χ against E/R, and finds 2.9 ± 0.1 √eV at E/R = 0, where theory has 2.73. Here the same
line is drawn through the theory's own means, and through Gaussian fits to its own peaks.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import ndtr

import vrjax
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
ENERGIES_GEV = np.array([3.35, 4.2, 6.3, 10.5, 14.0])
RADIATION_LENGTH_M = 0.0937
WINDOWS = (1.0, 1.5, 2.0, 3.0, np.inf)
EDGES = np.linspace(-16, 10, 1041)  # of the reduced angle, in √eV


class Gaussian(NamedTuple):
    area: float
    centre: float
    width: float

    def bins(self) -> NDArray:
        return self.area * np.diff(ndtr((EDGES - self.centre) / self.width))


class Beams(NamedTuple):
    """One entry for each energy. Angles are reduced ones, in √eV."""

    energy_gev: NDArray
    mean: NDArray
    bins: NDArray

    def peaks(self, window: float, *, poisson: bool = False) -> NDArray:
        return np.array([fit_peak(bins, window, poisson=poisson).centre for bins in self.bins])

    def line(self, angles: NDArray, *, weighted: bool = False) -> np.poly1d:
        """Against E. With `weighted`, the points have equal errors in rad rather than in √eV."""
        weights = self.energy_gev**-0.5 if weighted else None
        return np.poly1d(np.polyfit(self.energy_gev, angles, 1, w=weights))


def highland_width(pv_gev: NDArray) -> NDArray:
    """The rms projected angle of multiple scattering in rad, for a unit charge at speed c."""
    thickness = LENGTH_M / RADIATION_LENGTH_M
    return 0.0136 / pv_gev * np.sqrt(thickness) * (1 + 0.038 * np.log(thickness))


def simulate(crystal: vrjax.Potential, energy_gev: NDArray, scattering: float = 1.0) -> Beams:
    """The distributions, smeared by `scattering` times Highland's width."""
    means, bins = [], []
    for pv in energy_gev:
        unit, smearing = float(angle_per_reduced(pv)), scattering * highland_width(pv)
        means.append(vrjax.mean_angle(crystal, pv, RADIUS_M) / unit)
        bins.append(
            vrjax.angle_distribution(crystal, pv, RADIUS_M, unit * EDGES, smearing_rad=smearing)
        )
    return Beams(energy_gev, np.array(means), np.array(bins))


def fit_peak(bins: NDArray, window: float, *, poisson: bool = False) -> Gaussian:
    """The Gaussian that best fits the bins within `window` of its own widths of its own centre.

    It is by least squares, or with `poisson` by the likelihood of counts.
    """
    centres, spacing = (EDGES[1:] + EDGES[:-1]) / 2, EDGES[1] - EDGES[0]

    def residuals(parameters: NDArray, share: NDArray) -> NDArray:
        model = Gaussian(*parameters).bins()
        if not poisson:
            return np.sqrt(share) * (model - bins) / bins.max()
        model, counts = model + 1e-14, bins + 1e-14
        deviance = np.maximum(model - counts + counts * np.log(counts / model), 0)
        return np.sign(model - counts) * np.sqrt(share * deviance / bins.max())

    fit = Gaussian(1.0, centres[bins.argmax()], spacing / (bins.max() * np.sqrt(2 * np.pi)))
    for _ in range(200):
        # The bins at the window's ends count in part, so that it can settle between two edges.
        share = np.clip((window * fit.width - abs(centres - fit.centre)) / spacing + 0.5, 0, 1)
        fit, previous = Gaussian(*least_squares(residuals, fit, args=(share,)).x), fit
        if np.allclose(fit, previous, rtol=0, atol=1e-5):
            return fit
    raise RuntimeError(f"The window of {window} widths did not settle.")


def report(crystal: vrjax.Potential, beams: Beams, limit: float) -> str:
    """Markdown tables of the intercepts, and of the shares of the excess that they explain."""

    def row(
        label: str, beams: Beams, window: float, poisson: bool = False, weighted: bool = False
    ) -> str:
        of_means = beams.line(beams.mean, weighted=weighted)(0)
        of_peaks = beams.line(beams.peaks(window, poisson=poisson), weighted=weighted)(0)
        shifts = np.array([of_means - limit, of_peaks - of_means, of_peaks - limit])
        shares = " | ".join(f"{100 * shift / (MEASURED - limit):z.0f} %" for shift in shifts)
        return f"| {label} | {of_means:.3f} | {of_peaks:.3f} | {shares} |".replace("| -", "| −")

    def header(label: str) -> list[str]:
        return ["", f"| {label} | Means, √eV | Peaks, √eV | Line | Tail | Both |", "|---" * 6 + "|"]

    lines = [f"Limit {limit:.3f} √eV, excess {MEASURED - limit:.3f} ± {MEASURED_ERROR} √eV"]
    lines += [
        "",
        "| E, GeV | Scattering, µrad | Mean, µrad | Peak at ±2σ, µrad |",
        "|---" * 4 + "|",
    ]
    for pv, mean, peak in zip(beams.energy_gev, beams.mean, beams.peaks(2), strict=True):
        angles = 1e6 * np.r_[highland_width(pv), angle_per_reduced(pv) * np.array([mean, peak])]
        lines.append(f"| {pv:g} | " + " | ".join(f"{angle:.1f}" for angle in angles) + " |")
    for name, poisson in (("Least squares", False), ("Poisson likelihood", True)):
        lines += header(f"{name}, window")
        lines += [row(f"±{w:g}σ" if w < np.inf else "All", beams, w, poisson) for w in WINDOWS]
    lines += header("Least squares, ±2σ, but")
    lines += [
        row("Half the scattering", simulate(crystal, ENERGIES_GEV, 0.5), 2),
        row("Twice the scattering", simulate(crystal, ENERGIES_GEV, 2), 2),
        row("Evenly spaced energies", simulate(crystal, np.linspace(3.35, 14, 5)), 2),
        row("Equal errors in rad", beams, 2, weighted=True),
    ]
    return "\n".join(lines)


def draw(crystal: vrjax.Potential, beams: Beams) -> Figure:
    figure, (left, right) = new_figure(1, 2, size=(9.2, 4.0))
    middle = len(beams.bins) // 2
    edges = 1e6 * float(angle_per_reduced(beams.energy_gev[middle])) * EDGES
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    left.plot(centres, beams.bins[middle] / widths, color=BLACK, label="Theory, smeared")
    fit = fit_peak(beams.bins[middle], 2).bins()
    left.plot(centres, fit / widths, "--", color=VERMILLION, label="Gaussian, ±2σ")
    left.axvline(
        np.interp(beams.mean[middle], EDGES, edges), color=BLUE, linestyle=":", label="Mean"
    )
    left.set(xlim=(-150, 220), xlabel="Deflection, µrad", ylabel="Probability per µrad")
    left.set_title(f"{beams.energy_gev[middle]:g} GeV", fontsize="medium")
    left.legend(loc="upper left", fontsize="small")

    energy = np.linspace(0, 15, 151)
    exact = vrjax.reduced_angle(crystal, centrifugal_force(energy, RADIUS_M))
    right.plot(energy / RADIUS_M, exact, color=GREY, label="Exact mean")
    for label, angles, colour, marker in (
        ("Line through the means", beams.mean, BLUE, "o"),
        ("Line through the peaks, ±2σ", beams.peaks(2), VERMILLION, "s"),
    ):
        right.plot(beams.energy_gev / RADIUS_M, angles, marker, color=colour, label=label)
        right.plot(energy / RADIUS_M, beams.line(angles)(energy), "--", color=colour, linewidth=1)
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
    with jax.enable_x64():
        crystal = vrjax.planar_potential("Si", "111", charge=-1)
        beams = simulate(crystal, ENERGIES_GEV)
        limit = vrjax.mean_angle(crystal, 1.0, np.inf) / angle_per_reduced(1.0)
        print(report(crystal, beams, float(limit)))
        if plot:
            save(draw(crystal, beams), plot)


if __name__ == "__main__":
    main()
