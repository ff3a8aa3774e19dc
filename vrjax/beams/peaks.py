"""The peaks of a histogram of angles, in any one unit. This is NumPy, and cannot be traced."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares
from scipy.special import ndtr

_ONE_SIGMA = ndtr(np.array([-1.0, 0.0, 1.0]))
# Two tops are two peaks if the density between them falls to this share of the lower one, and by
# so many standard deviations of the counts.
_VALLEY, _SIGNIFICANCE = 0.5, 5
_LEAST_SHARE = 0.01


class Peak(NamedTuple):
    """The place and the width of a Gaussian."""

    place: float
    width: float


class Part(NamedTuple):
    """A peak, with the share of the beam between the valleys to either side of it."""

    share: float
    place: float
    width: float


def find_peaks(
    edges: NDArray, below: Callable[[NDArray], NDArray], finest: float, count: float
) -> list[Part]:
    """From left to right, with shares that add up to 1.

    `below` gives the cumulative probability of `count` particles. Detail within `finest`, such as
    the two horns of a channeled beam, is not taken for peaks.
    """
    cumulative = below(edges)
    # The share within a window, with a triangular weight.
    centres = np.arange(edges[0], edges[-1], finest / 4)
    within = below(centres + finest / 2) - below(centres - finest / 2)
    height = np.convolve(np.pad(within, 2), np.ones(5) / 5, "valid")

    cuts, top, valley = [], 0, 0
    for i in range(height.size):
        lower = min(height[top], height[i])
        noise = _SIGNIFICANCE * np.sqrt(max(lower, 0) / count)
        if valley > top and height[valley] < min(_VALLEY * lower, lower - noise):
            cuts.append(centres[valley])
            top = valley = i
        elif height[i] > height[top]:
            top = valley = i
        elif height[i] < height[valley]:
            valley = i
    levels = [0.0, *np.interp(cuts, edges, cumulative), 1.0]
    # A small part joins its smaller neighbour, so that it moves no large peak.
    while (shares := np.diff(levels)).min() < _LEAST_SHARE:
        least, sides = int(shares.argmin()), np.pad(shares, 1, constant_values=np.inf)
        del levels[least if sides[least] < sides[least + 2] else least + 1]

    parts = []
    for first, last in itertools.pairwise(levels):
        own = np.clip(cumulative, first, last)
        rough = central_part(edges, own, first, last)
        peak = rough.width > 0 and fit_peak(edges, np.diff(own), rough)
        parts.append(Part(float(last - first), *(peak or rough)))
    return parts


def central_part(edges: NDArray, cumulative: NDArray, first: float, last: float) -> Peak:
    """The median, and half the 16–84 % range, of what lies between two cumulative levels."""
    left, middle, right = quantiles(edges, cumulative, first + (last - first) * _ONE_SIGMA)
    return Peak(float(middle), float(right - left) / 2)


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
