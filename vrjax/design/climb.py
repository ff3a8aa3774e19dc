"""The highest share within bounds, by stepping optimistix's BFGS solver.

The solver is shown only the value and the slope at each point that it asks for. So the beam's
program is compiled apart from it, and each evaluation can be counted and reported.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax import Array

from vrjax.design.search import Score
from vrjax.design.tolerance import Vector

_SOLVER: Any = eqx.tree_at(
    lambda solver: solver.search,
    optx.BFGS(rtol=0.0, atol=0.0),  # The loop below decides when to stop.
    optx.BacktrackingArmijo(slope=1e-4),  # Evaluations are dear, so any gain is accepted.
)
# The solver starts with a curvature of 1, and a change of about this much costs half the share.
_SCALE = 3.0
# The share has cliffs, as where a beam starts to channel, so no step is longer than this.
_LONGEST_STEP = 0.7
# A climb ends once its next step promises less than this gain in the share.
_LEAST_GAIN = 2e-5


class Point(NamedTuple):
    settings: Vector
    score: Score
    slope: Vector

    def pressed(self, lower: Vector, upper: Vector) -> Any:
        """Which settings are on a bound, past which the share would rise."""
        at_lower, at_upper = self.settings <= lower, self.settings >= upper
        return (at_lower & (self.slope < 0)) | (at_upper & (self.slope > 0))


def climb(
    evaluate: Callable[[Vector], Point], start: Point, lower: Vector, upper: Vector, most_steps: int
) -> tuple[Point, bool]:
    """The best point, and whether it is a maximum.

    A setting that the slope presses against a bound is held there, and the solver starts afresh
    whenever the held ones change.
    """
    best, steps = start, 0
    while steps < most_steps:
        held = best.pressed(lower, upper)
        free = np.where(held, 0, _SCALE)
        y, state = _begin(jnp.zeros(held.size))
        origin, trial, reach = best, best, _LONGEST_STEP
        while steps < most_steps and np.array_equal(held, best.pressed(lower, upper)):
            y, state = _step(y, state, -np.asarray(trial.score.share), -trial.slope * free)
            step = origin.settings + free * np.asarray(state.y_eval) - best.settings
            step *= reach / abs(step).max(initial=reach)
            if not best.slope @ step > 2 * _LEAST_GAIN:
                return best, bool(np.isfinite(step).all())
            trial, steps = evaluate(np.clip(best.settings + step, lower, upper)), steps + 1
            moved = (trial.settings - origin.settings) / _SCALE
            state = eqx.tree_at(lambda s: s.y_eval, state, jnp.asarray(moved))
            if trial.score.share > best.score.share:
                best, reach = trial, _LONGEST_STEP
            else:
                reach = abs(trial.settings - best.settings).max() / 3
    return best, False


def _linear(y: Array, args: tuple[Array, Array, Array]) -> tuple[Array, None]:
    origin, value, slope = args
    return value + jnp.sum(slope * (y - origin)), None


@eqx.filter_jit
def _begin(y: Array) -> tuple[Array, Any]:
    value = jax.ShapeDtypeStruct((), y.dtype)
    return y, _SOLVER.init(_linear, y, (y, y[0], y), {}, value, None, frozenset())


@eqx.filter_jit
def _step(y: Array, state: Any, value: Vector, slope: Vector) -> tuple[Array, Any]:
    return _SOLVER.step(_linear, y, (state.y_eval, value, slope), {}, state, frozenset())[:2]
