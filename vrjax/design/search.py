"""What every search shares: its bounds, its optimum, and the tolerances and warnings of that."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from vrjax.design.tolerance import Tolerance, Vector, find_tolerance
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal

CEILING = "the ceiling on nuclear exposure"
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


class Score(NamedTuple):
    share: Any
    channeled: Any
    nuclear_exposure: Any


class Goal(Protocol):
    """The share as a function of the settings: ln L, and perhaps ln R and each crystal's turn."""

    @property
    def beam(self) -> Beam: ...

    @property
    def critical_angle(self) -> float: ...

    def row(self, settings: Vector) -> list[BentCrystal]: ...

    def score(self, settings: Vector, misalignment: float = 0.0) -> Score:
        """`misalignment` turns every crystal, in θc."""

    def warnings(self, settings: Vector) -> list[str]: ...


class Optimum(NamedTuple):
    settings: Vector
    score: Score
    box: Box
    bounds: list[str]  # The names of those past which the share would rise.
    converged: bool
    evaluations: int


def conclude(goal: Goal, best: Optimum, report: Callable[[str], None]) -> Design:
    row, tolerances = goal.row(best.settings), _tolerances(goal, best, report)
    highest = max(tolerance.shares.max() for tolerance in tolerances.values())
    converged = best.converged and bool(highest < best.score.share + _MISSED)
    warnings = [] if converged else ["The search has not converged: a better design may exist."]
    for bound in best.bounds:
        warnings.append(f"The optimum lies on a bound, {bound}: past it the share would rise.")
    return Design(
        converged=converged,
        length_m=float(row[0].length_m),
        radius_m=float(row[0].radius_m),
        entry_angle_rad=tuple(float(crystal.entry_angle_rad) for crystal in row),
        **best.score._asdict(),
        tolerances=tolerances,
        evaluations=best.evaluations,
        warnings=(*warnings, *goal.warnings(best.settings)),
    )


def unmet_ceiling(box: Box, thickness_m: float, ceiling_m: float) -> ValueError:
    """`thickness_m` is the exposure times the length, for the shortest crystal."""
    return ValueError(
        f"The goal cannot be met: the crystal must be {np.exp(box.lower[0]):.4g} m long to "
        f"keep {box.names[0][0]}, and nuclear exposure times length is then "
        f"{thickness_m:.4g} m, above the ceiling of {ceiling_m:.4g} m."
    )


def _tolerances(goal: Goal, best: Optimum, report: Callable[[str], None]) -> dict[str, Tolerance]:
    box, axes, crystals = best.box, np.eye(best.settings.size), best.settings.size - 2
    turn = _FURTHEST_TURN * (1 + float(goal.beam.divergence_rad) / goal.critical_angle)

    def along(
        axis: Vector, misalignment: float, reach: tuple[float, float], filled: bool = True
    ) -> Tolerance:
        def share(change: float) -> float:
            report("Finding the tolerances")
            return goal.score(best.settings + change * axis, change * misalignment).share

        return find_tolerance(share, best.score.share, 0.3, reach, filled=filled)

    tolerances = {}
    for i, name in enumerate(("length_m", "radius_m")[: len(box.names)]):
        room = np.array([box.lower[i], box.upper[i]]) - best.settings[i]
        low, high = np.clip(room, *np.log([1 / _FURTHEST_FACTOR, _FURTHEST_FACTOR]))
        found = along(axes[i], 0, (low, high))
        tolerances[name] = found.converted(lambda x, i=i: np.exp(best.settings[i] + x))  # type: ignore[misc]
    turns = {"alignment_rad": along(0 * axes[0], 1, (-turn, turn))}
    for number in range(1, crystals + 1) if crystals > 1 else ():
        turns[f"alignment_{number}_rad"] = along(axes[number + 1], 0, (-turn, turn), False)
    return tolerances | {
        name: found.converted(lambda x: x * goal.critical_angle) for name, found in turns.items()
    }
