"""Bounded least squares, by stepping optimistix's Levenberg–Marquardt solver.

The solver is shown only the linearisation at each point that it asks for. The kernel therefore
stays out of its compiled step, and one compilation of each serves many fits.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax import Array
from numpy.typing import NDArray

Vector = NDArray[np.float64]
# Residuals and their Jacobian. Either is NaN where the parameters are outside the model's range.
Linearise = Callable[[Vector], tuple[Vector, Vector]]

# Singular values this far below the largest are within the error of the kernel's derivatives.
RANK_TOLERANCE = 1e-7

_SOLVER: Any = optx.LevenbergMarquardt(rtol=1e-9, atol=1e-9)
# Distances from the minimum, in standard deviations. The second is for a solver that has stalled.
_AIM, _NEAR_ENOUGH = 1e-3, 0.03
_FIRST_DAMPING = 1e-6
_MOST_REJECTIONS = 40
# The solver is slow to relax its damping after a rough patch, and a fresh run resets it.
_LONGEST_RUN = 50
_SPARE_RUNS = 6
# How near a parameter comes to the edge of a model's range, in units of its typical size.
_EDGE = 1e-6


class Point(NamedTuple):
    """Parameter values, with the residuals and the Jacobian there."""

    values: Vector
    residuals: Vector
    jacobian: Vector

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.residuals).all() and np.isfinite(self.jacobian).all())


class Solution(NamedTuple):
    """Where the search ended. `failure` says why that is not a minimum, and is empty if it is."""

    point: Point
    on_bound: NDArray[np.bool_]
    steps: int
    failure: str


def least_squares(
    linearise: Linearise, start: Point, lower: Vector, upper: Vector, scale: Vector, max_steps: int
) -> Solution:
    """Minimise the sum of squared residuals. `scale` is each parameter's typical size.

    A parameter that the gradient presses against a bound is held there while the others move.
    The edge of a model's own range, past which its residuals are NaN, becomes a bound when met.
    """
    point, steps, trouble = start, 0, ""
    for attempt in range(_SPARE_RUNS + max_steps // _LONGEST_RUN):
        held = _pressed(point, lower, upper)
        if _at_minimum(point, held, scale, _AIM):
            return Solution(_polished(point, held, lower, upper, scale), held, steps, "")
        if trouble or steps >= max_steps:
            break
        if attempt:
            lower, upper = _with_edges(linearise, point, lower, upper, scale)
            if _pressed(point, lower, upper).all():
                break
        allowed = min(_LONGEST_RUN, max_steps - steps)
        point, taken, trouble = _descend(linearise, point, (lower, upper), scale, allowed)
        steps += taken
    held = _pressed(point, lower, upper)
    if _at_minimum(point, held, scale, _NEAR_ENOUGH) or _is_level(point, held):
        return Solution(point, held, steps, "")
    stalled = "χ² stopped falling short of a smooth minimum"
    failure = f"it reached the limit of {max_steps} steps" if steps >= max_steps else stalled
    return Solution(point, held, steps, trouble or failure)


def _pressed(point: Point, lower: Vector, upper: Vector) -> NDArray[np.bool_]:
    gradient = point.residuals @ point.jacobian
    return ((point.values <= lower) & (gradient > 0)) | ((point.values >= upper) & (gradient < 0))


def _newton_step(point: Point, held: NDArray[np.bool_], scale: Vector) -> Vector:
    """The Gauss–Newton step of the parameters that are not held."""
    moving = np.where(held, 0, scale)
    return -moving * np.linalg.lstsq(point.jacobian * moving, point.residuals, RANK_TOLERANCE)[0]


def _at_minimum(point: Point, held: NDArray[np.bool_], scale: Vector, offset: float) -> bool:
    """Whether a Gauss–Newton step is negligible, beside the scatter or the parameters' size."""
    step = _newton_step(point, held, scale)
    change = point.jacobian @ step
    within_scatter = change @ change <= offset**2 * np.mean(point.residuals**2)
    return bool(within_scatter or np.all(abs(step) < 1e-6 * offset * scale))


def _polished(
    point: Point, held: NDArray[np.bool_], lower: Vector, upper: Vector, scale: Vector
) -> Point:
    """`point` after a last step, which is so short that the linearisation serves for it."""
    step = _newton_step(point, held, scale)
    values = point.values + step
    if np.all((lower <= values) & (values <= upper) & (abs(step) <= 1e-3 * abs(point.values))):
        return Point(values, point.residuals + point.jacobian @ step, point.jacobian)
    return point


def _is_level(point: Point, held: NDArray[np.bool_]) -> bool:
    """Whether the gradient vanishes. Where J is singular, the Gauss–Newton step then need not."""
    jacobian = point.jacobian[:, ~held]
    largest = np.linalg.norm(point.residuals) * np.linalg.norm(jacobian, axis=0)
    return bool(np.all(abs(point.residuals @ jacobian) <= 1e-6 * largest))


def _with_edges(
    linearise: Linearise, point: Point, lower: Vector, upper: Vector, scale: Vector
) -> tuple[Vector, Vector]:
    """The bounds, drawn in to `point` for each parameter that cannot go downhill from it."""
    downhill = -np.sign(point.residuals @ point.jacobian)
    probes = np.clip(point.values + np.diag(_EDGE * scale * downhill), lower, upper)
    blocked = np.array([not Point(probe, *linearise(probe)).finite for probe in probes])
    return (
        np.where(blocked & (downhill < 0), point.values, lower),
        np.where(blocked & (downhill > 0), point.values, upper),
    )


def _descend(
    linearise: Linearise, start: Point, bounds: tuple[Vector, Vector], scale: Vector, max_steps: int
) -> tuple[Point, int, str]:
    """One run of the solver, in units of `scale` from `start`: its end, steps and any failure."""
    state, advance = _stepper(scale.size)
    held = _pressed(start, *bounds)
    # The solver's damping starts at 1, so the residuals' unit sets its strength.
    unit = np.linalg.norm(start.jacobian * scale, axis=0)[~held].max() * _FIRST_DAMPING**0.5
    y = np.zeros(scale.size)
    best, trial, flat, steps, rejections = start, start, held, 0, 0
    while True:
        step = advance(y, state, _triangle(trial, np.where(flat, 0, scale)) / unit)
        y, state = step.y, step.state
        if step.failed:
            message = optx.RESULTS[step.status]  # type: ignore
            return best, steps, f"the solver reports {message!r}"
        best, rejections = (trial, 0) if step.moved or not steps else (best, rejections + 1)
        arrived = step.done or (step.moved and _at_minimum(best, flat, scale, _AIM))
        at_edge = not trial.finite and np.all(abs(trial.values - best.values) < _EDGE * scale)
        if arrived or at_edge or rejections > _MOST_REJECTIONS or steps >= max_steps:
            return best, steps, ""
        wanted = start.values + np.where(held, 0, scale * np.asarray(step.next_y))
        values = np.clip(wanted, *bounds)
        trial, flat, steps = Point(values, *linearise(values)), held | (values != wanted), steps + 1


def _triangle(point: Point, scale: Vector) -> Any:
    """R of [J r] = QR: the same linear problem in as few rows as it has columns."""
    size = scale.size + 1
    if not point.finite:
        return np.full((size, size), np.nan)
    augmented = np.column_stack([point.jacobian * scale, point.residuals])
    return np.linalg.qr(np.vstack([augmented, np.zeros((size, size))]), mode="r")


class _Step(NamedTuple):
    y: Any  # The best point so far,
    moved: Any  # and whether it is the one just tried.
    next_y: Any
    done: Any
    failed: Any
    status: optx.RESULTS
    state: list[Array]


def _linear(y: Array, args: tuple[Array, Array]) -> tuple[Array, None]:
    origin, triangle = args
    return triangle[:, -1] + jnp.dot(triangle[:, :-1], y - origin, precision="highest"), None


@functools.cache
def _stepper(size: int) -> tuple[list[Any], Callable[..., _Step]]:
    """The solver's first state, and its compiled step, for `size` parameters."""
    y, tags = jnp.zeros(size), frozenset[object]()
    triangle = jnp.zeros((size + 1, size + 1))
    shape = jax.ShapeDtypeStruct((size + 1,), y.dtype)
    first = eqx.filter_jit(_SOLVER.init)(_linear, y, (y, triangle), {}, shape, None, tags)
    arrays, static = eqx.partition(first, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    @jax.jit
    def advance(y: Array, leaves: list[Array], triangle: Array) -> _Step:
        state = eqx.combine(jax.tree.unflatten(structure, leaves), static)
        args = (state.y_eval, triangle)
        best, state, _ = _SOLVER.step(_linear, y, args, {}, state, tags)
        done, status = _SOLVER.terminate(_linear, best, args, {}, state, tags)
        failed = status != optx.RESULTS.successful
        leaves = jax.tree.leaves(eqx.filter(state, eqx.is_array))
        return _Step(best, jnp.any(best != y), state.y_eval, done, failed, status, leaves)

    # Without weak types, the first state compiles to the same program as all later ones.
    return [np.asarray(leaf) for leaf in leaves], advance
