"""From a goal and its bounds to a design: a coarse scan, a climb, and the tolerances."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vrjax.beams.limits import model_warnings
from vrjax.beams.resolution import resolution_warnings
from vrjax.design.climb import Point, climb
from vrjax.design.goal import Goal, Score
from vrjax.design.tolerance import Tolerance, find_tolerance
from vrjax.fitting.least_squares import Vector

_STEPS_PER_SETTING = 15
_CEILING_ROUNDS = 6
# A design that the ceiling limits ends this far below it at most, in its logarithm.
_SLACK = 0.004
# A search has failed if the tolerances come upon a share that is this much higher.
_MISSED = 0.003
# How far the tolerances are sought: a factor on a length, and θc plus divergences for an angle.
_FURTHEST_FACTOR, _FURTHEST_TURN = 8.0, 6.0


@dataclasses.dataclass(frozen=True)
class Design:
    """The result of `design_channeling` or `design_reflection`."""

    converged: bool
    share: float
    """Of the beam that is channeled, or reflected past the angle."""
    length_m: float
    """Of each crystal."""
    radius_m: float
    entry_angle_rad: tuple[float, ...]
    """Of the incoming beam's axis to each crystal, as `chain_distribution` takes them."""
    channeled: float
    nuclear_exposure: float
    tolerances: dict[str, Tolerance]
    """For `length_m`, for `radius_m` if it is free, and for `alignment_rad`, which turns all the
    crystals together. In a chain, `alignment_1_rad` and so on turn one. Each has `low` and `high`,
    where the share has fallen by 0.01 (NaN past a bound), and the curve: `values` and `shares`."""
    evaluations: int
    """The beams that were solved to find the optimum, those for the tolerances aside."""
    warnings: tuple[str, ...]
    """Among them, each bound that the optimum lies on."""


class Box(NamedTuple):
    """Bounds on the settings, and the words for those on the first one or two."""

    lower: Vector
    upper: Vector
    names: Sequence[tuple[str, str]]


class Search:
    def __init__(self, goal: Goal, box: Box, progress: Callable[[str], None] | None) -> None:
        self.goal, self.box, self.evaluations = goal, box, 0
        self.report = progress or (lambda stage: None)
        self.crystals = max(box.lower.size - 2, 1)

    def run(self, candidates: Sequence[Vector], ceiling_m: float | None) -> Design:
        """`candidates` are places to start from, in order of rising length."""
        steps = _STEPS_PER_SETTING * min(self.box.lower.size, 4)

        def best_within(box: Box, settings: Vector) -> tuple[Point, bool]:
            start = self._point(np.clip(settings, box.lower, box.upper))
            return climb(self._point, start, box.lower, box.upper, steps)

        box = self.box
        best, converged = best_within(box, self._best_candidate(candidates, ceiling_m))
        if ceiling_m is not None and self._excess(best.settings, best.score, ceiling_m) > 0:
            best, converged, box = self._under_ceiling(best, ceiling_m, best_within)
        return self._design(best, converged, box)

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
        names = [(self.box.names[0][0], "the ceiling on nuclear exposure"), *self.box.names[1:]]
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
                raise ValueError(
                    f"The goal cannot be met: the crystal must be {np.exp(longest):.4g} m long to "
                    f"keep {self.box.names[0][0]}, and nuclear exposure times length is then "
                    f"{ceiling_m * np.exp(excess):.4g} m, above the ceiling of {ceiling_m:.4g} m."
                )
            slope = float(np.clip((excess - earlier_excess) / (best.settings[0] - earlier), 0.2, 2))
        return best, False, box

    def _design(self, best: Point, converged: bool, box: Box) -> Design:
        row, beam = self.goal.row(best.settings), self.goal.beam
        tolerances = self._tolerances(best, box)
        highest = max(tolerance.shares.max() for tolerance in tolerances.values())
        converged = converged and bool(highest < best.score.share + _MISSED)
        warnings = [] if converged else ["The search has not converged: a better design may exist."]
        for i in np.flatnonzero(best.pressed(box.lower, box.upper)[: len(box.names)]).tolist():
            bound = box.names[i][int(best.slope[i] > 0)]
            warnings.append(f"The optimum lies on a bound, {bound}: past it the share would rise.")
        warnings += model_warnings(row, beam) + resolution_warnings(row, beam)
        return Design(
            converged=converged,
            share=best.score.share,
            length_m=float(row[0].length_m),
            radius_m=float(row[0].radius_m),
            entry_angle_rad=tuple(float(crystal.entry_angle_rad) for crystal in row),
            channeled=best.score.channeled,
            nuclear_exposure=best.score.nuclear_exposure,
            tolerances=tolerances,
            evaluations=self.evaluations,
            warnings=tuple(warnings),
        )

    def _tolerances(self, best: Point, box: Box) -> dict[str, Tolerance]:
        goal, axes = self.goal, np.eye(best.settings.size)
        turn = _FURTHEST_TURN * (1 + float(goal.beam.divergence_rad) / goal.critical_angle)

        def along(
            axis: Vector, misalignment: float, reach: tuple[float, float], filled: bool = True
        ) -> Tolerance:
            def share(change: float) -> float:
                self.report("Finding the tolerances")
                return goal.score(best.settings + change * axis, change * misalignment).share

            return find_tolerance(share, best.score.share, 0.3, reach, filled=filled)

        tolerances = {}
        for i, name in enumerate(("length_m", "radius_m")[: len(box.names)]):
            room = np.array([box.lower[i], box.upper[i]]) - best.settings[i]
            low, high = np.clip(room, *np.log([1 / _FURTHEST_FACTOR, _FURTHEST_FACTOR]))
            found = along(axes[i], 0, (low, high))
            tolerances[name] = found.converted(lambda x, i=i: np.exp(best.settings[i] + x))  # type: ignore[misc]
        turns = {"alignment_rad": along(0 * axes[0], 1, (-turn, turn))}
        for number in range(1, self.crystals + 1) if self.crystals > 1 else ():
            turns[f"alignment_{number}_rad"] = along(axes[number + 1], 0, (-turn, turn), False)
        return tolerances | {
            name: found.converted(lambda x: x * goal.critical_angle)
            for name, found in turns.items()
        }
