"""Starting values, read off the histogram itself."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks, peak_widths

from vrjax.fitting.beam_test.counts import Counts, Floats, centres

_FEWEST_COUNTS = 200
_SIGNIFICANCE = 5
# Reflection stays within this of no deflection, so a peak further out was channeled.
_REFLECTED = 2.0
_ROUGHLY = 1.2  # A peak within this factor of the user's bend is the better start.


class Start(NamedTuple):
    deflection_sign: int  # 1 if the deflection is positive against the bend, as ours is
    bend: float
    offset: float  # the entry angle at which most is channeled, on the histogram's own axis
    width: float  # of the tallest peak
    channeled: bool  # whether the histogram shows a channeled peak


def read_start(counts: Counts, bend: float | None) -> Start:
    """`bend` is the user's estimate, if there is one."""
    if counts.values.sum() < _FEWEST_COUNTS:
        raise ValueError(
            f"The histogram holds {counts.values.sum():.0f} counts, and a fit needs at least "
            f"{_FEWEST_COUNTS}."
        )
    if counts.values.shape[1] < 8:
        raise ValueError(
            "The histogram has under eight bins of deflection, once those below a fifth of the "
            "critical angle are joined. Check its unit, and the beam's energy."
        )
    width = _width(counts.deflection, counts.values.sum(axis=0))
    offset, column = _best_column(counts, width)
    place = _outermost_peak(counts.deflection, column, width)
    if place is not None:
        if bend is None or 1 / _ROUGHLY < abs(place) / bend < _ROUGHLY:
            bend = abs(place)
        return Start(-int(np.sign(place)), bend, offset, width, True)
    if bend is None:
        raise ValueError(
            "The histogram shows no channeled peak, so the fit has no bend to start from. Check "
            "its unit and the beam's energy, or give an estimate as bend_rad (--bend)."
        )
    # Whatever is dechanneled or captured makes a tail on the bend's side.
    angles, shares = centres(counts.deflection), column / column.sum()
    skew = shares @ np.clip(angles - shares @ angles, -bend, bend) ** 3
    return Start(1 if skew < 0 else -1, bend, offset, width, False)


def _best_column(counts: Counts, width: float) -> tuple[float, Floats]:
    """The entry angle at which most is deflected far, and the counts within θc/2 of it."""
    if counts.entry is None:
        return 0.0, counts.values[0]
    entry, far = centres(counts.entry), abs(centres(counts.deflection)) - _REFLECTED
    reach = max(0.5, width / 2)
    first, last = np.searchsorted(entry, [entry - reach, entry + reach])
    running = np.cumsum(np.pad(counts.values, ((1, 0), (0, 0))), axis=0)
    columns = running[last] - running[first]
    # The root and the extra counts keep a few stray particles from deciding.
    score = columns @ np.sqrt(np.maximum(far - width, 0)) / (columns.sum(axis=1) + 100)
    near = abs(entry - entry[score.argmax()]) <= 3 * reach
    weights = near * np.maximum(score - score.max() / 2, 0)
    offset = np.average(entry, weights=weights) if weights.any() else entry[score.argmax()]
    return float(offset), columns[abs(entry - offset).argmin()]


def _smoothed(edges: Floats, counts: Floats, blur: float) -> tuple[Floats, Floats]:
    """Angles three to a `blur`, and about each the counts within a Gaussian of that rms."""
    even = np.arange(edges[0] - 2 * blur, edges[-1] + 2 * blur, blur / 3)
    rebinned = np.diff(np.interp(even, edges, np.r_[0, np.cumsum(counts)]))
    return centres(even), gaussian_filter1d(rebinned, 3, mode="constant") * 3 * np.sqrt(2 * np.pi)


def _width(edges: Floats, counts: Floats) -> float:
    blur = max(0.2, float(np.median(np.diff(edges))) / 2)
    _, smooth = _smoothed(edges, counts, blur)
    return float(peak_widths(np.pad(smooth, 1), [smooth.argmax() + 1])[0][0]) * blur / 3 / 2.355


def _outermost_peak(edges: Floats, counts: Floats, width: float) -> float | None:
    angles, smooth = _smoothed(edges, counts, max(0.25, width / 3))
    least = np.maximum(_SIGNIFICANCE * np.sqrt(smooth + 1), 1e-3 * smooth.max())
    peaks = angles[find_peaks(smooth, prominence=least)[0]]
    peaks = peaks[abs(peaks) > _REFLECTED]
    return float(peaks[abs(peaks).argmax()]) if peaks.size else None
