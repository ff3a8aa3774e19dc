"""The counts of a beam test, by deflection and entry angle."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vrjax.fitting.origin import Origin
from vrjax.numerics.arguments import FINITE, checked

MAX_BINS = 4_000_000
WEIGHTED = "A Poisson fit needs plain counts: give them before any weighting or scaling."


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Histogram:
    """Particles counted by measured deflection, and perhaps by measured entry angle.

    `counts` has the shape (entry bins, deflection bins), or (deflection bins,) if
    `entry_edges_rad` is None. It holds whole numbers, in at most 4 million bins. The edges rise,
    and need not be even. Both angles keep the signs of their source, whatever its convention.
    `notes` say what was assumed in reading it, and `source` where it came from. `columns` gives
    the `title`, `unit` and `sign` of what played each role, such as "entry" or "deflection".
    `left_out` counts the events that no bin holds, by the reason.

    The arrays are read-only and float64.
    """

    counts: NDArray[np.float64]
    deflection_edges_rad: NDArray[np.float64]
    entry_edges_rad: NDArray[np.float64] | None
    notes: tuple[str, ...]
    source: str
    columns: dict[str, Origin]
    left_out: dict[str, int]

    def __init__(
        self,
        counts: ArrayLike,
        deflection_edges_rad: ArrayLike,
        entry_edges_rad: ArrayLike | None = None,
        *,
        notes: Sequence[str] = (),
        source: str = "",
        columns: Mapping[str, Origin] | None = None,
        left_out: Mapping[str, int] | None = None,
    ) -> None:
        deflection = _edges("deflection_edges_rad", deflection_edges_rad)
        entry = None if entry_edges_rad is None else _edges("entry_edges_rad", entry_edges_rad)
        shape = tuple(len(edges) - 1 for edges in (entry, deflection) if edges is not None)
        fields = {
            "counts": _counts(counts, shape),
            "deflection_edges_rad": deflection,
            "entry_edges_rad": entry,
            "notes": (notes,) if isinstance(notes, str) else tuple(notes),
            "source": source,
            "columns": dict(columns or {}),
            "left_out": dict(left_out or {}),
        }
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
            object.__setattr__(self, name, value)


def check_bin_count(bins: float) -> None:
    """Raise ValueError if a histogram of this many bins is too large."""
    if bins > MAX_BINS:
        raise ValueError(
            f"The histogram has {bins:,.0f} bins, over the limit of {MAX_BINS:,}. Use wider bins."
        )


def _edges(name: str, values: ArrayLike) -> NDArray[np.float64]:
    edges = checked(name, np.asarray(values), FINITE)
    if edges.ndim != 1 or len(edges) < 2:
        raise ValueError(f"{name} must be a vector of two or more edges, got shape {edges.shape}.")
    for index in np.flatnonzero(np.diff(edges) <= 0):
        raise ValueError(f"{name} must rise, but {edges[index + 1]:g} follows {edges[index]:g}.")
    if abs(edges).max() > 1:
        raise ValueError(
            f"{name} reaches {abs(edges).max():g} rad, which is no small angle. Check the unit."
        )
    return edges


def _counts(values: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    check_bin_count(np.size(values))
    counts = checked("counts", np.asarray(values), FINITE)
    if counts.shape != shape:
        raise ValueError(
            f"counts has shape {counts.shape}, but the edges make {shape}. Each axis needs one "
            "more edge than bins, and the entry angle's axis comes first."
        )
    whole = np.rint(counts)
    # A histogram that was scaled and scaled back is off by rounding.
    for count in counts[(whole < 0) | ~np.isclose(counts, whole, rtol=1e-6, atol=0)]:
        raise ValueError(f"The histogram is weighted: one bin holds {count:g}. {WEIGHTED}")
    if not whole.any():
        raise ValueError("The histogram is empty: no bin holds a count.")
    return whole
