"""The channeled peak, without its shape.

That shape shows the phase at which the particles leave their oscillation. The phase turns with
each few per cent of the potential, which gives the likelihood many false maxima. So does the bend's
profile. A fit of either first counts the peak as one cell at each entry angle, and takes its place
as one more measurement. Particles leave the channel in bursts, one to an oscillation, so the bins
between the peaks are joined too.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vrjax.fitting.beam_test.counts import Counts, Floats, centres

_SWAY = 0.015  # about how far the phase moves the peak's middle
_STRETCH = 4.0  # of deflection, which holds a few bursts


class JoinedPeak(NamedTuple):
    cell: NDArray[np.intp]  # of each bin
    bend: float
    error: float


def find_peak(counts: Counts, values: dict[str, float]) -> JoinedPeak | None:
    """From a first fit. Deflection alone shows little of the phase, and so keeps its bins."""
    if counts.entry is None:
        return None
    entry = (centres(counts.entry)[:, None] - values["entry_offset"]) / values.get("entry_scale", 1)
    exit_angle = centres(counts.deflection)[None] - entry + values["bend"]
    width, height = (1 + 4 * values[f"{arm}_resolution"] ** 0.5 for arm in ("entry", "exit"))
    aligned = np.broadcast_to(abs(entry) < width, exit_angle.shape)
    inside = aligned & (exit_angle < min(height, values["bend"] / 2))
    between = aligned & (exit_angle < values["bend"] - height)
    error = np.hypot(_SWAY, height / 3 / np.sqrt(counts.values[inside].sum() + 1))

    # A bin that stays by itself is labelled by its row, and a cell by a number below zero.
    columns, rows = np.indices(exit_angle.shape)
    stretch = np.floor((exit_angle - height) / _STRETCH).astype(int)
    label = np.select([inside, between], [-1, -2 - stretch], rows)
    _, cell = np.unique(label * exit_angle.shape[0] + columns, return_inverse=True)
    return JoinedPeak(cell.ravel(), values["bend"], float(error))


def cells(values: NDArray, peak: JoinedPeak | None) -> Floats:
    """The bins in one row, added up where they share a cell."""
    joined = values.ravel() if peak is None else np.bincount(peak.cell, values.ravel())
    return np.asarray(joined, float)
