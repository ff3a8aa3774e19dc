"""A beam's passage through a row of like crystals: their alignment, and what comes out."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vrjax.beams.resolution import resolution_warnings
from vrjax.beams.summary import PEAK_WIDTHS, Summary, quantiles, summarise
from vrjax.cli.beam_methods import Exit, fine_edges, solved, tracked
from vrjax.cli.options.scattering import BeamCase
from vrjax.cli.output import MICRORADIAN
from vrjax.cli.runtime import run_compiled
from vrjax.coherent.distribution import angle_spread
from vrjax.methods.kinetic.chain import Course

_PILOT_PARTICLES, _FEWEST_IN_PEAK = 4096, 100
# In θc: the narrowest peak that the solver gets right, and how far from the planes they do nothing.
_NARROWEST, _FAR = 0.1, 30
_LEVELS = np.linspace(0.005, 0.995, 100)


class Passage:
    """`count` crystals. With a number of `particles` they are tracked, and otherwise solved."""

    def __init__(self, case: BeamCase, count: int, particles: int | None, seed: int) -> None:
        self.case, self.count, self.particles, self.seed = case, count, particles, seed
        self.scales = case.case.scales()
        self.critical = float(self.scales["critical_angle"])
        crossing = case.crystal, case.case.pv_gev, case.case.geometry.radius_m
        self.spread = float(run_compiled(_spread, *crossing))
        self.edges = fine_edges(case, count, self.critical)

    def completed(self, entries: list[float]) -> NDArray:
        """Every crystal's entry angle: each is turned by the first one's mean kick once more."""
        if len(entries) == self.count:
            return np.array(entries)
        first = np.array(entries)
        found = self.run(first)
        # Many kicks add up to so many times their mean, however far from that their peak is.
        if moments := self.summary(found, first).main_moments:
            kick = moments.place
        else:
            kick = quantiles(self.edges, found.below(self.edges), _LEVELS).mean()
        return first + kick * np.arange(self.count)

    def run(self, entries: NDArray) -> Exit:
        """Through all the crystals, or for one entry angle through the first alone."""
        pilot = entries.size < self.count
        if self.particles is None:
            return solved(self.case, np.resize(entries, self.count), self.edges, first_only=pilot)
        particles = _PILOT_PARTICLES if pilot else self.particles
        far = _FAR * self.critical + 8 * self.case.scattering_width()
        return tracked(self.case, entries, particles, self.seed, far)

    def summary(self, found: Exit, entries: NDArray) -> Summary:
        incoming = outgoing = 0.0
        for entry in entries:
            reflects = self.critical < entry - outgoing < self.case.bend_rad
            incoming, outgoing = outgoing, outgoing + reflects * self.scales["mean_angle"]
        counted = found.particles["channeled"].size if found.particles else math.inf
        return summarise(
            np.r_[-np.inf, self.edges, np.inf],
            np.diff(found.below(self.edges), prepend=0, append=1),
            planes=entries[-1] - self.case.bend_rad,
            reach=self.critical + 2.5 * self.case.smearing_rad,
            channeled=found.channeled,
            incoming=incoming,
            main_from=outgoing - PEAK_WIDTHS * self.spread * math.sqrt(entries.size),
            least_peak=max(1e-3, _FEWEST_IN_PEAK / counted),
        )

    def warnings(self, summary: Summary, entries: NDArray) -> list[str]:
        warnings = []
        radius_m, critical_radius = self.case.case.geometry.radius_m, self.scales["critical_radius"]
        if radius_m <= critical_radius:
            warnings.append(
                f"R = {radius_m:.4g} m is not above the critical radius Rc = {critical_radius:.4g} "
                "m: the bend leaves no potential wells, so nothing is channeled or reflected."
            )
        return warnings + (
            self._solver_warnings(summary, entries) if self.particles is None else []
        )

    def _solver_warnings(self, summary: Summary, entries: NDArray) -> list[str]:
        case, narrowest = self.case, _NARROWEST * self.critical
        peaks = filter(None, (summary.channeled_peak, summary.main_peak))
        if any(peak.width < narrowest for peak in peaks):
            return [
                f"A peak is narrower than {narrowest / MICRORADIAN:.2g} µrad, which is near the "
                "solver's resolution. Give --particles for its true shape."
            ]
        radii, lengths = np.outer([case.case.geometry.radius_m, case.length_m], np.ones(self.count))
        course = Course(radii, lengths, entries, case.divergence_rad, case.smearing_rad)
        return resolution_warnings(
            case.crystal, case.case.pv_gev, case.mass_gev, self.critical, course
        )


def _spread(crystal: Any, pv_gev: Any, radius_m: Any) -> Any:
    return angle_spread(crystal, pv_gev, radius_m)
