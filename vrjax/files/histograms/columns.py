"""A histogram from titled columns, which list either its bins or the events to be counted."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vrjax.files.histograms import bins
from vrjax.files.histograms.roles import Request, Series, doubts
from vrjax.files.histograms.titles import ALIVE, COUNTS, DEFLECTION, ENTRY, EXIT, HIGH, LOW, WEIGHT
from vrjax.files.tables.columns import Vector
from vrjax.files.units import ANGLE, unit_size
from vrjax.fitting.beam_test.histogram import WEIGHTED, Histogram, check_bin_count
from vrjax.fitting.origin import Origin

MAX_EVENTS = 10_000_000
OUTSIDE = "lie outside the bins"

_MOST_BINS = {ENTRY: 100, DEFLECTION: 400}


def in_radians(
    columns: Mapping[str, Series], unit: str | None
) -> tuple[dict[str, Vector], dict[str, Origin]]:
    """The angles among `columns`, and the origin of each column. `unit` serves those with none."""
    angles = {role: s for role, s in columns.items() if role not in (COUNTS, WEIGHT, ALIVE)}
    origins, sizes = {role: Origin(series.title) for role, series in columns.items()}, {}
    for role, series in angles.items():
        if not (used := series.unit or unit):
            raise ValueError(
                f"{series.title!r} states no unit. Give one with --unit, or unit= in Python, "
                "such as urad."
            )
        sizes[role] = unit_size(used, ANGLE, shown=series.title if series.unit else used)
        origins[role] = Origin(series.title, used, "signed as stored")
    if unit and (given := unit_size(unit, ANGLE)) not in sizes.values():
        first = next(iter(angles.values()))
        raise ValueError(
            f"The unit was given as {unit} ({given:g} rad), but {first.title!r} is in "
            f"{first.unit}. Leave the unit out, or correct the file."
        )
    return {role: angles[role].values * size for role, size in sizes.items()}, origins


def from_columns(columns: Mapping[str, Series], request: Request, *notes: str) -> Histogram:
    """The histogram in the columns that `choose_columns` chose."""
    shapes = {series.title: series.values.shape for series in columns.values()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise ValueError(f"The columns must be vectors of one length, but have shapes {shapes}.")
    is_lost = ALIVE in columns and columns[ALIVE].values <= 0
    if WEIGHT in columns and not np.all(is_lost | (columns[WEIGHT].values == 1)):
        raise ValueError(f"The rows are weighted by {columns[WEIGHT].title!r}. {WEIGHTED}")
    angles, origins = in_radians(columns, request.unit)
    notes += (*doubts({role: columns[role] for role in angles}, request, COUNTS in columns),)
    if DEFLECTION not in angles and {ENTRY, EXIT} <= set(angles) and COUNTS not in columns:
        angles[DEFLECTION] = angles[EXIT] - angles[ENTRY]
        origins[DEFLECTION] = Origin(f"{columns[EXIT].title} − {columns[ENTRY].title}")
    found = _from_bins(angles, columns) if COUNTS in columns else _from_events(angles, columns)
    return dataclasses.replace(found, notes=(*notes, *found.notes), columns=origins)


def _from_bins(angles: dict[str, Vector], columns: Mapping[str, Series]) -> Histogram:
    for title, values, _ in columns.values():
        if (good := np.isfinite(values).cumprod().sum()) < max(values.size, 1):
            raise ValueError(f"{title!r} lacks a finite number in row {good + 1} of the bins.")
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
    if DEFLECTION not in axes or DEFLECTION + LOW in angles or bins.look_like_centres(events):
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
    faults: dict[str, Any] = {"are not alive": ALIVE in columns and columns[ALIVE].values <= 0}
    faults["lack an angle"] = ~np.isfinite([series.values for series in angles]).all(axis=0)
    for title, values, _ in angles:
        faults |= {f"are marked {x:g} in {title!r}": values == x for x in bins.markers(values)}
    kept, left_out = np.ones(angles[0].values.shape, bool), {}
    for reason, faulty in faults.items():
        left_out[reason] = int(np.count_nonzero(kept & faulty))
        kept &= np.logical_not(faulty)
    return kept, left_out
