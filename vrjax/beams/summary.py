"""The shares and peaks of a histogram of exit angles, whether computed or measured.

Angles are positive against the bend, in any one unit. This is NumPy, and cannot be traced.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vrjax.beams.peaks import Part, Peak, central_part, fit_peak

# The main peak is taken to end this many of its widths from its place.
PEAK_WIDTHS = 3
# The channeled peak must be this much of what leaves along the planes, to have a shape of its own.
_PURITY = 0.6
_LARGE = 0.05  # A peak with this share must be one that the summary names.


@dataclasses.dataclass(frozen=True)
class Summary:
    """The shares and peaks of a beam, with angles in rad. None stands for what cannot be told.

    The three shares add up to 1, and so do those of the `peaks`.
    """

    channeled: float
    """The share that is trapped at the exit of the last crystal."""
    dechanneled_or_captured: float | None
    """The share between the channeled and the main peak."""
    reflected_or_passing: float
    """The rest."""
    channeled_peak: Peak | None
    """Its `place` and `width`."""
    main_peak: Peak | None
    """Those of the reflected or passing beam."""
    main_moments: Peak | None = None
    """Its mean and rms, which differ from those if the peak is skewed."""
    merged: bool = False
    """Whether the two peaks are one, which `main_peak` then describes."""
    peaks: tuple[Part, ...] = ()
    """Every peak of the distribution, from the bend's side on: its `share`, `place` and `width`."""
    by_peaks: bool = False
    """Whether a large peak is neither the channeled nor the main one, as a row can give."""
    count: float = math.inf
    """Of the particles, if they were tracked."""

    def error(self, share: float) -> float | None:
        """That of a tracked share: binomial, but at least one particle."""
        if self.count == math.inf:
            return None
        return math.sqrt(max(share * (1 - share), 1 / self.count) / self.count)

    def parts(self) -> list[tuple[str, float, Peak | None]]:
        """The name, share and peak of each part that can be told from the others."""
        if self.by_peaks:
            return [(f"Peak {n}", x.share, Peak(*x[1:])) for n, x in enumerate(self.peaks, 1)]
        first, main = ("Channeled", self.channeled, self.channeled_peak), self.reflected_or_passing
        if self.dechanneled_or_captured is None:
            return [first, ("Not channeled", main, None if self.merged else self.main_peak)]
        second = "Dechanneled or captured", self.dechanneled_or_captured, None
        return [first, second, ("Reflected or passing", main, self.main_peak)]


def with_peaks(named: Summary, peaks: Sequence[Part], count: float) -> Summary:
    """Where the named parts miss a large peak, only their channeled share stands."""
    shapes = [peak for peak in (named.channeled_peak, named.main_peak) if peak]

    def is_named(part: Part) -> bool:
        # A channeled peak may have too few particles for a shape of its own.
        unshaped = named.channeled_peak is None and not named.merged
        if unshaped and part is peaks[0] and named.channeled > part.share / 2:
            return True
        return any(abs(part.place - x.place) < 2 * max(part.width, x.width) for x in shapes)

    large = [part for part in peaks if part.share >= _LARGE]
    if len(peaks) > 1 and (not all(map(is_named, large)) or len(large) > 2 - named.merged):
        rest, main = 1 - named.channeled, Peak(*max(peaks)[1:])
        named = Summary(named.channeled, None, rest, None, main, by_peaks=True)
    return dataclasses.replace(named, peaks=tuple(peaks), count=count)


def summarise(
    edges: ArrayLike,
    counts: ArrayLike,
    *,
    planes: float,
    reach: float,
    channeled: float | None = None,
    incoming: float = 0.0,
    main_from: float = np.inf,
    least_peak: float = 1e-3,
) -> Summary:
    """Divide a beam into its channeled peak, its main peak, and what lies between them.

    The channeled peak's place and width are the median, and half the 16–84 % range, of what is
    within `reach` of `planes`. The main peak's are those of `fit_peak`. Between is what lies over
    three widths to the bend's side of the main peak and is not channeled, less what lies as far to
    the other side: plain scattering puts as much on either. The moments are of what lies nearer.
    Neither can be told if that range reaches the channeled peak, as a wide beam's does.

    Args:
        edges: Rising, and not necessarily even. They may start at −inf and end at inf.
        counts: Or probabilities. Shares are of their sum.
        planes: Where the planes point at the exit: the entry angle less the bend.
        reach: How far from there a channeled particle may be seen: θc, and the detector's blur.
        channeled: The share that is trapped at the exit, if that is known. By default it is all
            that is within `reach` of `planes`, or beyond.
        incoming: The beam's direction before this crystal.
        main_from: The main part reaches at least down to here. In a tight bend reflection alone
            spreads the beam far beyond the width of its peak.
        least_peak: A smaller share is given no place or width.
    """
    edges, counts = np.asarray(edges, float), np.asarray(counts, float)
    if not counts.sum() > 0:
        raise ValueError("The histogram is empty, so it has no shares or peaks.")
    cumulative = np.r_[0, np.cumsum(counts)][np.isfinite(edges)] / counts.sum()
    edges = edges[np.isfinite(edges)]

    def below(angle: float) -> float:
        return float(np.interp(angle, edges, cumulative))

    def peak_between(low: float, high: float) -> Peak | None:
        first, last = below(low), below(high)
        return central_part(edges, cumulative, first, last) if last - first >= least_peak else None

    if channeled is None:
        channeled = below(planes + reach)
    if planes + reach >= incoming:
        whole = peak_between(edges[0], edges[-1])
        peak = whole and fit_peak(edges, np.diff(cumulative), whole)
        return Summary(channeled, None, 1 - channeled, None, peak, merged=True)

    along_planes = below(planes + reach) - below(planes - reach)
    seen = channeled >= max(least_peak, _PURITY * along_planes)
    deflected = peak_between(planes - reach, planes + reach) if seen else None

    lowest = max(planes + reach, (planes + incoming) / 2)
    peak = peak_between(lowest, edges[-1])
    peak = peak and fit_peak(edges, np.diff(cumulative), peak, lowest=lowest)
    if peak is None:
        short, moments = below(lowest), None
    else:
        half = max(PEAK_WIDTHS * peak.width, peak.place - main_from)
        low, high = peak.place - half, peak.place + half
        if low < planes + reach:
            return Summary(channeled, None, 1 - channeled, deflected, peak)
        short = below(low) - (1 - below(high))
        moments = _moments(np.clip(edges, low, high), edges, cumulative)
    between = max(short - channeled, 0.0)
    return Summary(channeled, between, 1 - channeled - between, deflected, peak, moments)


def _moments(bins: NDArray, edges: NDArray, cumulative: NDArray) -> Peak:
    weights, centres = np.diff(np.interp(bins, edges, cumulative)), (bins[1:] + bins[:-1]) / 2
    mean = np.average(centres, weights=weights)
    variance = np.average((centres - mean) ** 2, weights=weights)
    return Peak(float(mean), float(np.sqrt(max(variance, 0))))
