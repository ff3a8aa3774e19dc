"""Where to look for the potential at which the channeled peak has its right shape.

Without that shape, the data leave a valley of potentials open. With it, the valley holds many
narrow maxima of the likelihood, which no descent can pass between.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.ndimage import minimum_filter1d

from vrjax.fitting.beam_test.counts import Floats
from vrjax.fitting.beam_test.descent import Found, RunModel, moved
from vrjax.fitting.beam_test.parameters import is_shared
from vrjax.fitting.uncertainty import from_jacobian

# In units of the parameters' sizes: a step along the valley, one across it, and a hop.
PACE, _SPACING, _HOP = 0.06, 0.13, 0.22
# How far a walk goes each way, in errors and at most in steps.
_ALONG, _ACROSS = (8, 12), (6, 3)
# Rough slopes can leave a fit of harmonics some twenty of its errors up the valley.
_ALONG_HARMONICS = 24, 16
_MOST_DIPS = 3
_CLEAR = 10  # a gain in the deviance that is more than a descent leaves

Models = list[RunModel]


class Valley:
    """That about a fit without the peak's shape. Its axes are those of the potential's errors."""

    def __init__(self, found: Found) -> None:
        shared, sizes = np.array([is_shared(name) for _, name in found.keys]), found.table[:, -1]
        root = from_jacobian(np.vstack([*found.jacobians, found.places]), sizes).root
        _, self._errors, axes = np.linalg.svd((root / sizes[:, None])[shared], full_matrices=False)
        self._found, self._axes = found, axes @ root.T  # The other parameters follow.
        self._along = _ALONG_HARMONICS if (0, "harmonic_1") in found.keys else _ALONG

    def dips(self, deviance: Callable[[Models], float]) -> Iterator[list[Models]]:
        """The deepest dips of one line along it after another, each further to one side."""
        for aside in sorted(self._steps(1, _SPACING, *_ACROSS), key=np.linalg.norm):
            places = [_shifted(self._found, aside + x) for x in self._steps(0, PACE, *self._along)]
            values = np.array([deviance(models) for models in places])
            lowest = np.flatnonzero(values == minimum_filter1d(values, 3))
            yield [places[i] for i in sorted(lowest, key=values.item)[:_MOST_DIPS]]

    def hopped(self, best: Found, settle: Callable[[Models], Found]) -> Found:
        """The next maxima along it may be better still, by less than a rough walk can tell."""
        for hop in filter(np.any, self._steps(0, _HOP, self._along[0], 1)):
            first = best
            while (other := settle(_shifted(best, hop))).deviance < best.deviance - _CLEAR:
                best = other
            if best is not first:
                break
        return best

    def _steps(self, axis: int, length: float, errors: float, most: int) -> Floats:
        if axis >= self._errors.size:
            return 0 * self._axes[:1]
        count = min(int(errors * self._errors[axis] / length), most)
        unit = self._axes[axis] / self._errors[axis]
        return np.outer(length * np.arange(-count, count + 1), unit)


def _shifted(found: Found, change: Floats) -> Models:
    vector = np.array([found.models[i].values[name] for i, name in found.keys]) + change
    return moved(found.models, found.keys, np.clip(vector, *found.table.T[1:3]))
