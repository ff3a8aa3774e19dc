"""The shares and peaks of a histogram of exit angles, whether computed or measured.

Angles are positive against the bend, in any one unit. This is NumPy, and cannot be traced.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares
from scipy.special import ndtr

# The main peak is taken to end this many of its widths from its place.
PEAK_WIDTHS = 3
# The channeled peak must be this much of what leaves along the planes, to have a shape of its own.
_PURITY = 0.6
_ONE_SIGMA = ndtr(np.array([-1.0, 0.0, 1.0]))


class Peak(NamedTuple):
    place: float
    width: float


class Summary(NamedTuple):
    """Three shares that add up to 1, and two peaks. None stands for what cannot be told."""

    channeled: float
    between: float | None  # dechanneled, or captured and lost again
    main: float  # reflected or passing
    channeled_peak: Peak | None
    main_peak: Peak | None
    main_moments: Peak | None = None  # the mean and rms, which differ if the peak is skewed
    merged: bool = False  # Whether the two peaks are one, which `main_peak` then describes.

    def parts(self) -> list[tuple[str, float, Peak | None]]:
        """The name, share and peak of each part that can be told from the others."""
        first = "Channeled", self.channeled, self.channeled_peak
        if self.between is None:
            return [first, ("Not channeled", self.main, None if self.merged else self.main_peak)]
        second = "Dechanneled or captured", self.between, None
        return [first, second, ("Reflected or passing", self.main, self.main_peak)]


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
        if last - first < least_peak:
            return None
        left, middle, right = quantiles(edges, cumulative, first + (last - first) * _ONE_SIGMA)
        return Peak(float(middle), float(right - left) / 2)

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


def fit_peak(
    edges: NDArray, counts: NDArray, start: Peak, *, window: float = 2.0, lowest: float = -np.inf
) -> Peak | None:
    """The Gaussian that best fits the bins within `window` of its own widths of its own place.

    The fit is by least squares, to bins above `lowest`, and the edges are finite. There is no
    result if the Gaussian's top is not among those bins: then they hold a slope, not a peak.
    """
    # In units of the first guess, all three parameters are near 1.
    edges, lowest = (edges - start.place) / start.width, (lowest - start.place) / start.width
    low, high, counts = edges[:-1], edges[1:], counts / counts.sum()
    fit = np.array([np.sum(counts[high > lowest]), 0.0, 1.0])

    def residuals(fit: NDArray, used: NDArray, weights: NDArray) -> NDArray:
        area, place, width = fit
        model = area * (ndtr((high[used] - place) / width) - ndtr((low[used] - place) / width))
        return weights * (model - counts[used])

    for _ in range(50):
        # The bins at the window's ends count in part, so that it can settle between two edges.
        half = max(window * fit[2], 1.5 * np.interp(fit[1], (low + high) / 2, high - low))
        inside = np.minimum(high, fit[1] + half) - np.maximum(low, max(fit[1] - half, lowest))
        used = np.flatnonzero(inside > 0)
        weights = np.sqrt(inside[used]) / (high - low)[used] / fit[0]
        bounds = (0, -np.inf, 1e-3), np.inf
        previous, fit = fit, least_squares(residuals, fit, bounds=bounds, args=(used, weights)).x
        if not max(lowest, edges[0]) < fit[1] < edges[-1]:
            return None
        if np.allclose(fit, previous, rtol=0, atol=1e-4):
            break
    return Peak(float(start.place + start.width * fit[1]), float(start.width * fit[2]))


def quantiles(edges: NDArray, cumulative: NDArray, levels: ArrayLike) -> NDArray:
    """Where `cumulative`, given at the finite `edges`, first reaches each level."""
    rising = np.maximum.accumulate(cumulative)
    above = np.clip(np.searchsorted(rising, levels), 1, rising.size - 1)
    rise = rising[above] - rising[above - 1]
    part = np.clip((np.asarray(levels) - rising[above - 1]) / np.where(rise > 0, rise, 1), 0, 1)
    return edges[above - 1] + part * (edges[above] - edges[above - 1])


def _moments(bins: NDArray, edges: NDArray, cumulative: NDArray) -> Peak:
    weights, centres = np.diff(np.interp(bins, edges, cumulative)), (bins[1:] + bins[:-1]) / 2
    mean = np.average(centres, weights=weights)
    variance = np.average((centres - mean) ** 2, weights=weights)
    return Peak(float(mean), float(np.sqrt(max(variance, 0))))
