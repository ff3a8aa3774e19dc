"""How far a setting may stray from the optimum before the share falls by one point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

LOSS = 0.01
_PRECISION = 0.03
_MOST_TRIES = 8
# Where more of the curve is drawn, in units of the tolerance.
_FILLING = (0.35, 0.7, 1.4, 1.9)


class Tolerance(NamedTuple):
    """The share against one setting, with the others held at the optimum."""

    low: float
    """Where the share has fallen by 0.01. It is NaN if that is past a bound, or not in reach."""
    high: float
    values: Vector
    """Of the setting, rising."""
    shares: Vector

    def converted(self, function: Callable[[Vector], Vector]) -> "Tolerance":
        """In terms of a rising `function` of the setting."""
        low, high = function(np.array([self.low, self.high])).tolist()
        return Tolerance(low, high, function(self.values), self.shares)


def find_tolerance(
    share: Callable[[float], float],
    best: float,
    first_step: float,
    reach: tuple[float, float],
    *,
    filled: bool,
) -> Tolerance:
    """`share` takes a change in the setting, from `reach[0]` ≤ 0 to `reach[1]` ≥ 0."""
    known, ends = {0.0: best}, []

    def loss(change: float) -> float:
        if change not in known:
            known[change] = share(change)
        return best - known[change]

    for limit in reach:
        sign = float(np.sign(limit))
        end = _crossing(lambda x, sign=sign: loss(sign * x), first_step, abs(limit))  # type: ignore[misc]
        ends.append(sign * end)
        for factor in _FILLING if filled else ():
            loss(sign * min(factor * np.nan_to_num(end, nan=abs(limit)), abs(limit)))
    values = np.array(sorted(known))
    return Tolerance(ends[0], ends[1], values, np.array([known[value] for value in values]))


def _crossing(loss: Callable[[float], float], x: float, limit: float) -> float:
    """The root of the loss is about linear in `x`, so interpolate that, within a bracket."""
    target, inner, outer = LOSS**0.5, (0.0, 0.0), None
    for _ in range(_MOST_TRIES):
        x = min(x, limit)
        root = max(loss(x), 0) ** 0.5
        if abs(root / target - 1) < _PRECISION:
            return x * target / root
        inner, outer = ((x, root), outer) if root < target else (inner, (x, root))
        if outer is not None:
            part = (target - inner[1]) / (outer[1] - inner[1])
            x = inner[0] + (outer[0] - inner[0]) * float(np.clip(part, 0.1, 0.9))
        elif x < limit:
            x *= target / max(root, target / 3)
        else:
            break
    return np.nan if outer is None else x
