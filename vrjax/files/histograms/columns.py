"""A histogram from titled columns, which list either its bins or the events to be counted."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vrjax.files.histograms import bins
from vrjax.files.histograms.bins import Vector
from vrjax.files.histograms.roles import Request, doubtful_role
from vrjax.files.histograms.series import Series, in_radians
from vrjax.files.histograms.titles import (
    ALIVE,
    COUNTS,
    DEFLECTION,
    ENTRY,
    EXIT,
    HIGH,
    LOW,
    WEIGHT,
    Evidence,
    read_title,
)
from vrjax.fitting.beam_test.histogram import WEIGHTED, Histogram, check_bin_count
from vrjax.fitting.origin import Origin

MAX_EVENTS = 10_000_000
OUTSIDE = "lie outside the bins"

_MOST_BINS = {ENTRY: 100, DEFLECTION: 400}


def from_columns(columns: Mapping[str, Series], request: Request) -> Histogram:
    """The histogram in the columns that `choose_columns` chose."""
    shapes = {series.title: series.values.shape for series in columns.values()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise ValueError(f"The columns must be vectors of one length, but have shapes {shapes}.")
    if WEIGHT in columns and np.any(columns[WEIGHT].values != 1):
        raise ValueError(f"The rows are weighted by {columns[WEIGHT].title!r}. {WEIGHTED}")
    angles, origins = in_radians(columns, request.unit)
    notes = []
    for role, (title, values, unit) in columns.items():
        said = read_title(title)
        if role not in angles or request.names(title):
            continue
        if not said.is_plain:
            notes.append(f"{title!r} was taken as the {role} angle, by only some of its words.")
        is_counter = said.evidence < Evidence.STATED and np.all(values == abs(np.rint(values)))
        if is_counter and not unit and COUNTS not in columns:
            raise doubtful_role(role, title, [series.title for series in columns.values()])
    if DEFLECTION not in angles and {ENTRY, EXIT} <= set(angles) and COUNTS not in columns:
        angles[DEFLECTION] = angles[EXIT] - angles[ENTRY]
        origins[DEFLECTION] = Origin(f"{columns[EXIT].title} − {columns[ENTRY].title}")
    found = _from_bins(angles, columns) if COUNTS in columns else _from_events(angles, columns)
    return dataclasses.replace(found, notes=(*notes, *found.notes), columns=origins)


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
    kept, left_out = _usable(columns)
    axes = [axis for axis in (ENTRY, DEFLECTION) if axis in angles]
    events = [angles[axis][kept] for axis in axes]
    if DEFLECTION in axes and not kept.any():
        raise ValueError("The list of events is empty.")
    has_ends = DEFLECTION + LOW in angles
    if DEFLECTION not in axes or has_ends or bins.look_like_centres(events):
        raise ValueError(
            "The rows look like bins, but no column is titled 'counts'. Name it with "
            "--counts-column, or counts= in Python."
        )
    edges = [bins.edges_for_events(x, _MOST_BINS[a]) for x, a in zip(events, axes, strict=True)]
    counts = np.histogramdd(events, edges)[0]
    widths = [f"{1e6 * (e[1] - e[0]):.3g} µrad in {a}" for e, a in zip(edges, axes, strict=True)]
    note = f"{len(events[0]):,} events were put in bins of {' and '.join(widths)}."
    left_out[OUTSIDE] = len(events[0]) - int(counts.sum())
    return Histogram(counts, *edges[::-1], notes=note, left_out=left_out)


def _usable(columns: Mapping[str, Series]) -> tuple[Any, dict[str, int]]:
    """Which events to keep, and how many are left out for each reason."""
    angles = [columns[role] for role in (ENTRY, EXIT, DEFLECTION) if role in columns]
    faults = {"are not alive": columns[ALIVE].values == 0} if ALIVE in columns else {}
    faults["lack an angle"] = ~np.isfinite([series.values for series in angles]).all(axis=0)
    for title, values, _ in angles:
        faults |= {f"are marked {x:g} in {title!r}": values == x for x in bins.markers(values)}
    kept, left_out = np.True_, {}
    for reason, faulty in faults.items():
        left_out[reason] = int(np.count_nonzero(kept & faulty))
        kept = kept & ~faulty
    return kept, left_out
