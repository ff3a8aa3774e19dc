"""The best crystals for reflection: a coarse scan, and a climb from its best point."""

from collections.abc import Callable, Sequence

import numpy as np

from vrjax.design.climb import Point, climb
from vrjax.design.reflection import Reflection
from vrjax.design.search import CEILING, Box, Optimum, Score, unmet_ceiling
from vrjax.design.tolerance import Vector

_STEPS_PER_SETTING = 15
_CEILING_ROUNDS = 6
# A design that the ceiling limits ends this far below it at most, in its logarithm.
_SLACK = 0.004


class Ascent:
    def __init__(self, goal: Reflection, box: Box, report: Callable[[str], None]) -> None:
        self.goal, self.box, self.evaluations = goal, box, 0
        self.report, self.crystals = report, box.lower.size - 2

    def run(self, candidates: Sequence[Vector], ceiling_m: float | None) -> Optimum:
        """`candidates` are places to start from, in order of rising length."""
        steps = _STEPS_PER_SETTING * min(self.box.lower.size, 4)

        def best_within(box: Box, settings: Vector) -> tuple[Point, bool]:
            start = self._point(np.clip(settings, box.lower, box.upper))
            return climb(self._point, start, box.lower, box.upper, steps)

        box = self.box
        best, converged = best_within(box, self._best_candidate(candidates, ceiling_m))
        if ceiling_m is not None and self._excess(best.settings, best.score, ceiling_m) > 0:
            best, converged, box = self._under_ceiling(best, ceiling_m, best_within)
        pressed = np.flatnonzero(best.pressed(box.lower, box.upper)[: len(box.names)]).tolist()
        bounds = [box.names[i][int(best.slope[i] > 0)] for i in pressed]
        return Optimum(best.settings, best.score, box, bounds, converged, self.evaluations)

    def _point(self, settings: Vector) -> Point:
        self._count(settings)
        return Point(settings, *self.goal.score_and_slope(settings))

    def _count(self, settings: Vector) -> None:
        self.evaluations += 1
        self.report(f"Trying a length of {1e3 * np.exp(settings[0]):.3g} mm")

    def _excess(self, settings: Vector, score: Score, ceiling_m: float) -> float:
        """ln(exposure × whole length / ceiling)."""
        return float(settings[0] + np.log(self.crystals * score.nuclear_exposure / ceiling_m))

    def _best_candidate(self, candidates: Sequence[Vector], ceiling_m: float | None) -> Vector:
        """Longer crystals cost more, so stop where the share has clearly turned down."""
        shares: dict[tuple[float, ...], float] = {}
        for candidate in candidates:
            settings = np.clip(candidate, self.box.lower, self.box.upper)
            if tuple(settings) in shares:
                continue
            self._count(settings)
            score = self.goal.score(settings)
            shares[tuple(settings)] = score.share
            too_long = ceiling_m is not None and self._excess(settings, score, ceiling_m) > 0
            if too_long or score.share < 0.97 * max(shares.values()):
                break
        return np.array(max(shares, key=shares.__getitem__))

    def _under_ceiling(
        self,
        best: Point,
        ceiling_m: float,
        best_within: Callable[[Box, Vector], tuple[Point, bool]],
    ) -> tuple[Point, bool, Box]:
        """Exposure times length rises with the length, so the ceiling is a bound on that.

        The secant method finds the bound, and the other settings climb anew under each guess.
        """
        names = [(self.box.names[0][0], CEILING), *self.box.names[1:]]
        excess, slope = self._excess(best.settings, best.score, ceiling_m), 1.0
        for _ in range(_CEILING_ROUNDS):
            earlier, earlier_excess = best.settings[0], excess
            longest = max(earlier - (excess + _SLACK / 2) / slope, self.box.lower[0])
            box = Box(self.box.lower, np.r_[longest, self.box.upper[1:]], names)
            # The radius shrinks with the length, which keeps the bend.
            scaled = np.arange(best.settings.size) < 2
            best, converged = best_within(box, best.settings + (longest - earlier) * scaled)
            excess = self._excess(best.settings, best.score, ceiling_m)
            if excess <= 0 and (excess > -_SLACK or best.settings[0] < longest):
                return best, converged, box
            if excess > 0 and longest <= self.box.lower[0]:
                raise unmet_ceiling(box, ceiling_m * np.exp(excess), ceiling_m)
            slope = float(np.clip((excess - earlier_excess) / (best.settings[0] - earlier), 0.2, 2))
        return best, False, box
