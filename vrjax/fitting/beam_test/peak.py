"""The channeled peak, without its shape.

That shape shows the phase at which the particles leave their oscillation. The phase turns with
each few per cent of the potential, which gives the likelihood many false maxima. So a fit of the
potential first counts the peak as one cell at each entry angle, and takes its place as one more
measurement.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vrjax.fitting.beam_test.counts import Counts, Floats, centres

_SWAY = 0.015  # about how far the phase moves the peak's middle


class Peak(NamedTuple):
    bins: NDArray[np.bool_]
    bend: float
    error: float


def find_peak(counts: Counts, values: dict[str, float]) -> Peak | None:
    """From a first fit. Deflection alone shows little of the phase, and so keeps its bins."""
    if counts.entry is None:
        return None
    entry = (centres(counts.entry)[:, None] - values["entry_offset"]) / values.get("entry_scale", 1)
    exit_angle = centres(counts.deflection)[None] - entry + values["bend"]
    width, height = (1 + 4 * values[f"{arm}_resolution"] ** 0.5 for arm in ("entry", "exit"))
    bins = (abs(entry) < width) & (exit_angle < min(height, values["bend"] / 2))
    error = np.hypot(_SWAY, height / 3 / np.sqrt(counts.values[bins].sum() + 1))
    return Peak(bins, values["bend"], float(error))


def cells(values: NDArray, peak: Peak | None) -> Floats:
    """The bins in one row, with those of the peak added up for each entry angle."""
    if peak is None:
        return values.ravel()
    return np.append(values[~peak.bins], np.sum(values * peak.bins, axis=1)[peak.bins.any(axis=1)])
