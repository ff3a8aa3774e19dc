"""A histogram from titled columns, which list either its bins or the events to be counted."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from vrjax.files.histograms import bins
from vrjax.files.histograms.bins import Vector
from vrjax.files.histograms.titles import (
    COUNTS,
    DEFLECTION,
    ENTRY,
    EXIT,
    HIGH,
    LOW,
    WEIGHT,
    Series,
    in_radians,
    listed,
    read_title,
)
from vrjax.fitting.beam_test.histogram import WEIGHTED, Histogram, check_bin_count

MAX_EVENTS = 10_000_000

_MOST_BINS = {ENTRY: 100, DEFLECTION: 400}


def choose_columns(titles: Sequence[str], name: str | None) -> dict[str, str]:
    """The title that plays each role. `name` lists the ones to use, between commas."""
    chosen = titles if name is None else [part.strip() for part in name.split(",")]
    by_place = [DEFLECTION] if len(chosen) == 1 else [ENTRY, DEFLECTION, COUNTS]
    roles: dict[str, str] = {}
    for place, title in enumerate(chosen):
        if title not in titles:
            raise ValueError(f"There is no column {title!r}. Choose from {listed(titles)}.")
        role = read_title(title)[0]
        if role is None and name is not None:
            role = next((free for free in by_place[place:] if free not in roles), COUNTS)
        if role in roles:
            raise ValueError(
                f"Both {roles[role]!r} and {title!r} could be the {role} column. Name the columns "
                "to use, between commas, with --histogram, or name= in Python."
            )
        if role:
            roles[role] = title
    if not ({DEFLECTION, DEFLECTION + LOW} & set(roles) or {ENTRY, EXIT} <= set(roles)):
        raise ValueError(
            f"No deflection is named among {listed(chosen)}. Title the columns as in 'entry_urad, "
            "deflection_urad', with 'counts' after them if the rows are bins."
        )
    return roles


def from_columns(columns: Mapping[str, Series], unit: str | None) -> Histogram:
    """The histogram in the columns that `choose_columns` chose."""
    shapes = {series.title: series.values.shape for series in columns.values()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise ValueError(f"The columns must be vectors of one length, but have shapes {shapes}.")
    if WEIGHT in columns and np.any(columns[WEIGHT].values != 1):
        raise ValueError(f"The rows are weighted by {columns[WEIGHT].title!r}. {WEIGHTED}")
    roles = [role for role in columns if role not in (COUNTS, WEIGHT)]
    angles = dict(zip(roles, in_radians([columns[role] for role in roles], unit), strict=True))
    return _from_bins(angles, columns) if COUNTS in columns else _from_events(angles, columns)


def _from_bins(angles: dict[str, Vector], columns: Mapping[str, Series]) -> Histogram:
    for series in columns.values():
        if not (series.values.size and np.isfinite(series.values).all()):
            raise ValueError(f"{series.title!r} must hold a finite number for each bin.")
    axes = [ENTRY, DEFLECTION] if any(role.startswith(ENTRY) for role in angles) else [DEFLECTION]
    listed_counts = columns[COUNTS].values
    centres, edges, notes = [], [], []
    for axis in axes:
        if axis + LOW in angles and axis + HIGH in angles:
            low, high = angles[axis + LOW], angles[axis + HIGH]
            centres.append((low + high) / 2)
            edges.append(bins.edges_from_ends(low, high, columns[axis + LOW].title))
        elif axis in angles:
            centres.append(angles[axis])
            edges.append(bins.edges_from_centres(angles[axis], listed_counts, columns[axis].title))
            notes.append(f"The values of {columns[axis].title!r} were taken as bin centres.")
        else:
            raise ValueError(f"Each bin needs its centre in {axis}, or else both of its ends.")
    check_bin_count(math.prod(len(axis_edges) - 1 for axis_edges in edges))
    times_listed = np.histogramdd(centres, edges)[0]
    if times_listed.max() > 1:
        raise ValueError("A bin is listed more than once. Give one histogram, with a row a bin.")
    if missing := np.count_nonzero(times_listed == 0):
        notes.append(f"{missing:,} bins are not listed, and were taken as empty.")
    counts = np.histogramdd(centres, edges, weights=listed_counts)[0]
    return Histogram(counts, *edges[::-1], notes=notes)


def _from_events(angles: dict[str, Vector], columns: Mapping[str, Series]) -> Histogram:
    notes = []
    if DEFLECTION not in angles and {ENTRY, EXIT} <= set(angles):
        angles[DEFLECTION] = angles[EXIT] - angles[ENTRY]
        notes.append(f"The deflection is {columns[EXIT].title!r} less {columns[ENTRY].title!r}.")
    axes = [axis for axis in (ENTRY, DEFLECTION) if axis in angles]
    finite = np.isfinite([angles[axis] for axis in axes]).all(axis=0)
    events = [angles[axis][finite] for axis in axes]
    if DEFLECTION in axes and not finite.any():
        raise ValueError("The list of events is empty.")
    if DEFLECTION not in axes or bins.look_like_centres(events):
        raise ValueError("The rows look like bins, but no column is titled 'counts'. Rename it.")
    if not finite.all():
        notes.append(f"Events that lack an angle were left out: {np.count_nonzero(~finite):,}.")
    edges = [bins.edges_for_events(x, _MOST_BINS[a]) for x, a in zip(events, axes, strict=True)]
    counts = np.histogramdd(events, edges)[0]
    widths = [f"{1e6 * (e[1] - e[0]):.3g} µrad in {a}" for e, a in zip(edges, axes, strict=True)]
    notes.append(f"{len(events[0]):,} events were put in bins of {' and '.join(widths)}.")
    return Histogram(counts, *edges[::-1], notes=notes + outside(len(events[0]), counts.sum()))


def outside(total: float, inside: float) -> list[str]:
    """A note on the counts that no bin holds, if there are any."""
    lost = total - inside
    note = (
        f"{lost:,.0f} counts ({lost / max(total, 1):.2%}) lie outside the bins, and are not used."
    )
    return [note] if lost > 0 else []
