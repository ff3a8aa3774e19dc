"""A histogram as the fit uses it: in units of θc, and no larger or finer than it needs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vrjax.fitting.beam_test.histogram import Histogram

Floats = NDArray[np.float64]

# Finer bins than this tell nothing more, since the model is integrated over each.
_NARROWEST_BIN = 0.18


class Counts(NamedTuple):
    """A histogram of deflection alone has one column, and no `entry` edges."""

    values: Floats  # (entry bins, deflection bins)
    entry: Floats | None
    deflection: Floats

    @classmethod
    def of(cls, histogram: Histogram, unit_rad: float) -> "Counts":
        entry = histogram.entry_edges_rad
        return cls(
            np.atleast_2d(histogram.counts),
            None if entry is None else entry / unit_rad,
            histogram.deflection_edges_rad / unit_rad,
        )

    def as_histogram(self, unit_rad: float, source: Histogram) -> Histogram:
        values, entry = (self.values[0], None) if self.entry is None else self[:2]
        return Histogram(
            values,
            self.deflection * unit_rad,
            None if entry is None else entry * unit_rad,
            notes=source.notes,
            source=source.source,
            columns=source.columns,
            left_out=source.left_out,
        )

    def with_signs(self, entry_sign: int, deflection_sign: int) -> "Counts":
        """With each axis of sign −1 turned round."""
        return Counts(
            self.values[::entry_sign, ::deflection_sign],
            None if self.entry is None else entry_sign * self.entry[::entry_sign],
            deflection_sign * self.deflection[::deflection_sign],
        )

    def merged(self) -> "Counts":
        """With neighbouring bins joined up to the narrowest that is of use."""
        kept = _kept_edges(self.deflection)
        values, entry = np.add.reduceat(self.values, kept[:-1], axis=1), self.entry
        if entry is not None:
            columns = _kept_edges(entry)
            values, entry = np.add.reduceat(values, columns[:-1], axis=0), entry[columns]
        return Counts(values, entry, self.deflection[kept])

    def within(self, entry: tuple[float, float], deflection: tuple[float, float]) -> "Counts":
        """The bins that reach into both ranges, less any empty ones at the ends."""
        rows = _reaching(self.deflection, deflection, self.values.sum(axis=0) > 0)
        values, edges = self.values[:, rows], self.deflection[rows.start : rows.stop + 1]
        if self.entry is None:
            return Counts(values, None, edges)
        columns = _reaching(self.entry, entry, values.sum(axis=1) > 0)
        return Counts(values[columns], self.entry[columns.start : columns.stop + 1], edges)


def centres(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _kept_edges(edges: Floats) -> NDArray[np.intp]:
    kept = [0]
    while kept[-1] < edges.size - 1:
        following = np.searchsorted(edges, edges[kept[-1]] + _NARROWEST_BIN)
        kept.append(min(int(following), edges.size - 1))
    return np.array(kept)


def _reaching(edges: Floats, limits: tuple[float, float], filled: NDArray) -> slice:
    used = np.flatnonzero(filled & (edges[1:] > limits[0]) & (edges[:-1] < limits[1]))
    if not used.size:
        raise ValueError(
            "The histogram has no counts near the angles that this crystal could give. Check its "
            "unit, and the beam's energy."
        )
    return slice(used[0], used[-1] + 1)
