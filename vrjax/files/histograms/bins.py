"""Bin edges: from the centres or the ends that a table lists, or chosen for a list of events."""

import math
import re

import numpy as np

from vrjax.files.tables.columns import Vector
from vrjax.fitting.beam_test.histogram import check_bin_count

# How far from its place, in bins, a centre or an edge may lie after being rounded for print.
_ROUNDING = 0.06
# The share of events at each end that may be strays, and so does not set the range.
_STRAYS = 1e-3
# No bin is empty by chance between two that hold this many.
_SURELY_FILLED = 15
# More far values than this are a peak of rounded angles. Fewer distinct ones have no bulk.
_MOST_MARKERS, _FEWEST_FOR_MARKERS = 3, 20


def edges_from_centres(centres: Vector, counts: Vector, title: str) -> Vector:
    """The even bins that have these centres. Bins that are not listed are filled in."""
    if lattice := _lattice(centres):
        first, step, size = lattice
        check_bin_count(size)
        places = np.rint((centres - first) / step).astype(int)
        listed = np.unique(places)
        totals = np.bincount(places, counts)[listed]
        # Bins that were left out for being empty lie in the tails. Other gaps are wider bins.
        gaps, beside = np.diff(listed) > 1, np.minimum(totals[:-1], totals[1:])
        if gaps.mean() <= 0.5 and np.all(beside[gaps] < _SURELY_FILLED):
            return first + step * (np.arange(size + 1) - 0.5)
    raise ValueError(
        f"The values of {title!r} are not the centres of two or more even bins. List the empty "
        "bins too, or give both ends of each, as in 'deflection_low_urad, deflection_high_urad'."
    )


def edges_from_ends(low: Vector, high: Vector, title: str) -> Vector:
    """The edges of bins that run from `low` to `high`. A gap between two becomes an empty bin."""
    ends = np.unique([low, high])
    edges = ends[np.diff(ends, prepend=-np.inf) > _ROUNDING * np.min(high - low)]
    spanned = np.searchsorted(edges, high, "right") - np.searchsorted(edges, low, "right")
    if np.any(spanned != 1):
        raise ValueError(f"The bins of {title!r} overlap, or do not run from low to high.")
    return edges


def edges_for_events(angles: Vector, most: int) -> Vector:
    """About `most` bins or fewer, of a round width, that hold all but stray events."""
    low, high = np.quantile(angles, [_STRAYS, 1 - _STRAYS])
    if low == high:
        raise ValueError(f"Nearly all the events have the angle {low:g} rad, so there are no bins.")
    low, high = low - 0.05 * (high - low), high + 0.05 * (high - low)
    widths = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10((high - low) / most))
    width, origin = widths[widths * most >= (high - low) * (1 - 1e-9)][0], 0.0
    if lattice := _lattice(angles[(low < angles) & (angles < high)]):
        # The angles were rounded. Each bin must hold equally many of their possible values, with
        # none on an edge, or the counts would alternate and shift.
        first, step, _ = lattice
        width, origin = step * max(1, round(width / step)), first - step / 2
    below, above = np.floor((low - origin) / width), np.ceil((high - origin) / width)
    return origin + width * np.arange(below, above + 1)


def markers(values: Vector) -> list[float]:
    """Values such as −9999 that stand for a missing one: far from the rest, and all alike."""
    distinct, times = np.unique(values[np.isfinite(values)], return_counts=True)
    if distinct.size < _FEWEST_FOR_MARKERS:
        return []
    ends = max(2, distinct.size // 50)
    low, high = distinct[ends], distinct[-1 - ends]
    spans_away = np.maximum(low - distinct, distinct - high) / (high - low)
    # Nearer in, one value may be the bend itself, in a simulation without scattering.
    repeated = (spans_away > 100) & (times > max(1, _STRAYS * values.size)) & (distinct != 0)
    nines = [x for x in distinct[spans_away > 1] if re.fullmatch(r"-?9{2,}(\.9+)?", f"{x:.7g}")]
    found = sorted({*distinct[repeated], *nines})
    return found if len(found) <= _MOST_MARKERS else []


def look_like_centres(angles: list[Vector]) -> bool:
    """Whether the rows name cells of a grid once each, as bins do and events do not."""
    lattices = [_lattice(values) for values in angles]
    cells = math.prod(lattice[2] if lattice else math.inf for lattice in lattices)
    rows = len(angles[0])
    least_filled = 0.5 if len(angles) == 1 else 0.02
    return least_filled * cells <= rows <= cells and np.unique(angles, axis=1).shape[1] == rows


def _lattice(values: Vector) -> tuple[float, float, int] | None:
    """The first point, the step and the size of the even grid that `values` lie on, if any."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    # A difference of rounded numbers gives one value in several spellings.
    gaps_between = gaps > 1e-9 * np.max(abs(distinct))
    if not gaps_between.any():
        return None
    smallest = gaps[gaps_between].min()
    step = gaps[gaps_between & (gaps < 1.5 * smallest)].mean()
    places = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
    step, first = np.polyfit(places, distinct, 1)
    if np.max(abs(first + step * places - distinct)) > _ROUNDING * step:
        return None
    return first, step, int(places[-1]) + 1
