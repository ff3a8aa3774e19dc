"""An axis as it is typed: one value, a comma list, or start:stop:count[:log]."""

import math

import numpy as np

from vrjax.files.units import NUMBER, Dimension, parse_quantity
from vrjax.scans.axes import Axis, spaced


def parse_axis(text: str, dimension: Dimension) -> Axis:
    """The values of `text` in `dimension.unit`. Each number takes its own unit."""
    if ":" not in text:
        return np.array([parse_quantity(value, dimension) for value in text.split(",")])

    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or [part.lower() for part in parts[3:]] not in ([], ["log"], ["lin"]):
        raise ValueError(
            f"Cannot read {text!r} as an axis. Write start:stop:count or start:stop:count:log."
        )
    start, stop = (parse_quantity(part, dimension) for part in parts[:2])
    count, log = parse_quantity(parts[2], NUMBER), parts[-1].lower() == "log"
    if not (count.is_integer() and 1 <= count <= 2**53):
        raise ValueError(
            f"The count in {text!r} must be a whole number from 1 to the grid's limit."
        )
    if (count == 1) != (start == stop):
        raise ValueError(f"{text!r} needs two different ends and a count of 2 or more.")
    if not math.isfinite(stop - start):
        raise ValueError(f"The ends of {text!r} must be finite. A comma list may hold inf.")
    if log and min(start, stop) <= 0:
        raise ValueError(f"The ends of {text!r} must be positive for a log axis.")
    return np.array([start]) if count == 1 else spaced(start, stop, int(count), log=log)
