"""The best length for channeling through a bend, by the averaged method. The setting is ln L."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vrjax.beams.efficiency import Efficiency, efficiency
from vrjax.design.search import CEILING, Box, Optimum, Score, unmet_ceiling
from vrjax.design.tolerance import Vector
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed

_SPACING = 0.2  # of the first scan, in ln L. The share's features are several times as wide.
_HALVINGS = 9


class Channeling(NamedTuple):
    crystal: BentCrystal  # The setting replaces its geometry.
    beam: Beam
    critical_angle: float
    bend_rad: float

    def row(self, settings: Vector, misalignment: float = 0.0) -> list[BentCrystal]:
        length, entry = float(np.exp(settings[0])), float(misalignment * self.critical_angle)
        radius = length / self.bend_rad
        return [changed(self.crystal, length_m=length, radius_m=radius, entry_angle_rad=entry)]

    def score(self, settings: Vector, misalignment: float = 0.0) -> Score:
        found = self._efficiency(settings, misalignment)
        return Score(*map(float, (found.channeled, found.channeled, found.nuclear_exposure)))

    def warnings(self, settings: Vector) -> list[str]:
        return self._efficiency(settings, 0.0).warnings()

    def _efficiency(self, settings: Vector, misalignment: float) -> Efficiency:
        [crystal] = self.row(settings, misalignment)
        return efficiency(crystal, self.beam)


def best_length(
    goal: Channeling, box: Box, ceiling_m: float | None, report: Callable[[str], None]
) -> Optimum:
    """Scan the whole range, and then halve the steps on either side of the best length."""
    scores: dict[float, Score] = {}

    def thickness(x: float) -> float:
        return float(np.exp(x) * scores[x].nuclear_exposure)

    def allowed(x: float) -> bool:
        return ceiling_m is None or thickness(x) <= ceiling_m

    [low], [high] = box.lower, box.upper
    trials = np.linspace(low, high, int((high - low) / _SPACING) + 2).tolist()
    for _ in range(_HALVINGS + 1):
        for x in sorted(set(trials) - set(scores)):
            report(f"Trying a length of {1e3 * np.exp(x):.3g} mm")
            scores[x] = goal.score(np.array([x]))
        tried = sorted(scores)
        if ceiling_m is not None and not any(map(allowed, tried)):
            raise unmet_ceiling(box, thickness(low), ceiling_m)
        best = max(filter(allowed, tried), key=lambda x: scores[x].share)
        place = tried.index(best)
        before, after = tried[max(place - 1, 0)], tried[min(place + 1, len(tried) - 1)]
        trials = [(before + best) / 2, (best + after) / 2]

    bounds = [name for end, name in zip((low, high), box.names[0], strict=True) if best == end]
    if not allowed(after):
        bounds, box = [CEILING], box._replace(upper=np.array([best]))
    elif ceiling_m is not None:
        box = box._replace(upper=np.array([max(filter(allowed, tried))]))
    return Optimum(np.array([best]), scores[best], box, bounds, True, len(scores))
