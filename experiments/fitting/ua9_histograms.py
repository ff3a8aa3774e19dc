"""The model against three measured histograms: python -m experiments.fitting.ua9_histograms

The files are not shipped. VRJAX_UA9_DIR names their folder.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

import vrjax
from experiments.beams.common import PROTON_GEV, header, row
from vrjax.fitting.beam_test.likelihood import deviance
from vrjax.plots.style import new_figure, save
from vrjax.potentials.names import MODELS

PV_GEV = 400.0
# In µrad, with the files' own signs: both angles are positive towards the bend.
ALIGNED, REFLECTING, REFLECTED = (-5, 5), (20, 30), (-50, 25)
CLEAR_OF_A_PEAK = 25
FREEDOMS, HARMONICS = ("orientation_spread", "profile", "tails"), 3
PARAMETERS = (
    "bend_rad",
    "entry_offset_rad",
    "entry_resolution_rad",
    "exit_resolution_rad",
    "orientation_spread_rad",
    "curvature_1",
    "curvature_2",
    "entry_tail_share",
    "exit_tail_share",
    "entry_scale",
)


class Source(NamedTuple):
    histogram: str
    plane: str
    length_m: float
    bend_urad: float  # by the source's own fit


SOURCES = {
    "STF45": Source("dTheta_x_vs_Impact_x_cor", "110", 2e-3, 144.7),
    "STF49": Source("histo", "110", 0.8e-3, 247.2),
    "QMP27": Source("histo", "111", 1.77e-3, 108.7),
}


class Map(NamedTuple):
    """Counts or probabilities, between edges in µrad."""

    values: NDArray
    entry: NDArray
    deflection: NDArray

    @classmethod
    def of(cls, histogram: vrjax.Histogram, values: NDArray) -> "Map":
        return cls(values, 1e6 * histogram.entry_edges_rad, 1e6 * histogram.deflection_edges_rad)

    def cumulative(self, entry: tuple[float, float]) -> NDArray:
        """At each edge of the deflection. A bin that the range of entry cuts counts in part."""
        inside = np.diff(np.clip(self.entry, *entry)) / np.diff(self.entry)
        sums = np.r_[0, np.cumsum(inside @ self.values)]
        return sums / sums[-1]

    def figures(self, bend_urad: float) -> list[str]:
        """The shares deflected and between the peaks, and the reflected peak's place and width."""
        cuts = [CLEAR_OF_A_PEAK, bend_urad - CLEAR_OF_A_PEAK]
        near, short = np.interp(cuts, self.deflection, self.cumulative(ALIGNED))
        below = self.cumulative(REFLECTING)
        first, last = np.interp(REFLECTED, self.deflection, below)
        levels = first + (last - first) * np.array([0.1587, 0.5, 0.8413])
        low, median, high = np.interp(levels, below, self.deflection)
        shares = [f"{1 - short:.3f}", f"{short - near:.3f}"]
        return [*shares, f"{-median:.2f}", f"{(high - low) / 2:.2f}"]


def read_source(folder: Path, name: str) -> vrjax.Histogram:
    return vrjax.read_histogram(folder / f"{name}.root", name=SOURCES[name].histogram)


def as_test(folder: Path, name: str) -> tuple[vrjax.Histogram, vrjax.BentCrystal, vrjax.Beam]:
    _, plane, length_m, bend_urad = SOURCES[name]
    crystal = vrjax.BentCrystal("Si", plane, length_m=length_m, bend_rad=1e-6 * bend_urad)
    return read_source(folder, name), crystal, vrjax.Beam(pv_gev=PV_GEV)


def fit_source(folder: Path, name: str, free: tuple[str, ...] = ()) -> vrjax.BeamFit:
    return vrjax.fit_beam_tests([as_test(folder, name)], free=free).fits[0]


def graininess(fit: vrjax.BeamFit) -> float:
    """The deviance that is left if the model is corrected by the data, smoothed over 1.5 bins.

    No smooth model has much less. The correction takes up some noise, so a true model has less
    than chance.
    """
    counts, expected = fit.histogram.counts, fit.expected
    correction = gaussian_filter(counts, 1.5) / gaussian_filter(expected + 1e-30, 1.5)
    return deviance(counts, expected * correction)


def perfect_telescope(source: Source, fit: vrjax.BeamFit) -> Map:
    """The fitted crystal, with no error in either angle and an even beam."""
    # A parallel beam's reflection swings with its entry angle, in STF49 every 2 µrad.
    entry = np.r_[np.linspace(*ALIGNED, 11), np.linspace(*REFLECTING, 31)]
    true = 1e-6 * (entry[1:] + entry[:-1]) / 2 - fit.parameters["entry_offset_rad"]
    true /= fit.parameters.get("entry_scale", 1)
    edges, crystal = np.arange(-100, 400, 0.5), vrjax.planar_potential("Si", source.plane)
    crossing = PV_GEV, source.length_m / fit.parameters["bend_rad"], source.length_m, true
    found = vrjax.beam_distribution(crystal, *crossing, -1e-6 * edges[::-1], mass_gev=PROTON_GEV)
    return Map(np.asarray(found.probability)[:, ::-1], entry, edges)


def shown(fit: vrjax.BeamFit, name: str) -> str:
    """With its error, and an angle in µrad."""
    if name not in fit.parameters:
        return ""
    value, error = (x[name] * (1e6 if "_rad" in name else 1) for x in (fit.parameters, fit.errors))
    return f"{value:.3f} ± {error:.3f}"


def described(label: str, fit: vrjax.BeamFit) -> str:
    if not fit.converged:
        sys.exit(f"{label}: {fit.warnings[0]}")
    deviances = fit.deviance, fit.expected_deviance, graininess(fit)
    return row([label, *(f"{x:,.0f}" for x in deviances), *(shown(fit, x) for x in PARAMETERS)])


def one_crystal(folder: Path, name: str, fullest: dict[str, vrjax.BeamFit]) -> Iterator[str]:
    """With each freedom added in turn. The last fit is kept in `fullest`."""
    yield header(name, "Deviance", "By chance", "Of any smooth model", *PARAMETERS)
    fits = {}
    for count, label in enumerate(["Resolutions", *(f"+ {word}" for word in FREEDOMS)]):
        fits[label] = fullest[name] = fit_source(folder, name, FREEDOMS[:count])
        yield described(label, fits[label])

    yield "\n" + header(name, "Deflected", "Between", "Reflected peak", "Its width")
    whole, plain = read_source(folder, name), fits["Resolutions"]
    maps = {
        "Measured": Map.of(whole, whole.counts),
        "Measured, in the fit's bins": Map.of(plain.histogram, plain.histogram.counts),
        "Perfect telescope": perfect_telescope(SOURCES[name], plain),
    } | {label: Map.of(fit.histogram, fit.expected) for label, fit in fits.items()}
    for label, values in maps.items():
        yield row([label, *values.figures(SOURCES[name].bend_urad)])


def one_potential(folder: Path) -> Iterator[str]:
    """Of both (110) crystals, with every freedom, beside the atomic models."""
    names = [name for name, source in SOURCES.items() if source.plane == "110"]
    tests = [as_test(folder, name) for name in names]
    result = vrjax.fit_beam_tests(tests, free=FREEDOMS, harmonics=HARMONICS)
    yield header("", "Deviance", "By chance", "Of any smooth model", *PARAMETERS)
    yield from map(described, names, result.fits)

    keys = [f"harmonic_{n}" for n in range(1, HARMONICS + 1)]
    x = np.linspace(0, result.potential.period, 257)
    yield "\n" + header("eV", *keys, "Depth", "Furthest from the fit")
    depth, band = np.ptp(result.potential(x)), result.potential_error(x).max()
    yield row(
        ["Fitted", *(shown(result.fits[0], k) for k in keys), f"{depth:.2f}", f"± {band:.2f}"]
    )
    for model in MODELS:
        potential = vrjax.planar_potential("Si", "110", model=model)
        apart = abs(potential(x) - result.potential(x)).max()
        figures = *potential.cosines[:HARMONICS], np.ptp(potential(x)), apart
        yield row([model, *(f"{figure:.2f}" for figure in figures)])


def draw_pulls(fits: dict[str, vrjax.BeamFit], path: Path) -> None:
    figure, axes = new_figure(1, len(fits), size=(3.4 * len(fits), 4), squeeze=False)
    for panel, (name, fit) in zip(axes[0], fits.items(), strict=True):
        values, entry, deflection = Map.of(fit.histogram, fit.pulls)
        mesh = panel.pcolormesh(entry, deflection, values.T, vmin=-5, vmax=5, cmap="RdBu_r")
        panel.set(title=name, xlabel="Entry angle, µrad", ylabel="Deflection, µrad")
        panel.set_ylim(-50, SOURCES[name].bend_urad + 40)
        panel.grid(False)
    figure.colorbar(mesh, label="Pull")
    save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m " + __spec__.name, description=__doc__)
    parser.add_argument("--only", choices=[*SOURCES, "potential"])
    parser.add_argument("--plot", type=Path, help="the pulls with every freedom")
    options = parser.parse_args()
    if not os.environ.get("VRJAX_UA9_DIR"):
        sys.exit(f"Set VRJAX_UA9_DIR to a folder with {', '.join(f'{n}.root' for n in SOURCES)}.")
    jax.config.update("jax_enable_x64", True)
    folder = Path(os.environ["VRJAX_UA9_DIR"])
    fullest: dict[str, vrjax.BeamFit] = {}
    for name in [options.only] if options.only else [*SOURCES, "potential"]:
        for line in (
            one_crystal(folder, name, fullest) if name in SOURCES else one_potential(folder)
        ):
            print(line, flush=True)
        print()
    if options.plot and fullest:
        draw_pulls(fullest, options.plot)


if __name__ == "__main__":
    main()
