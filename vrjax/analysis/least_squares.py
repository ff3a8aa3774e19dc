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
_FIRST_DAMPING = 1e-6
_MOST_REJECTIONS = 40
_MOST_RESTARTS = 8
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
    point, steps = start, 0
    for _ in range(_MOST_RESTARTS):
        held = _pressed(point, lower, upper)
        if _at_minimum(point, held, scale, 1e-4) or steps >= max_steps:
            break
        point, taken, status = _descend(
            linearise, point, held, (lower, upper), scale, max_steps - steps
        )
        steps += taken
        if status != optx.RESULTS.successful:
            message = optx.RESULTS[status]  # type: ignore[misc]
            return Solution(point, held, steps, f"the solver reports {message!r}")
        if not _at_minimum(point, _pressed(point, lower, upper), scale, 1e-4):
            lower, upper = _with_edges(linearise, point, lower, upper, scale)
    held = _pressed(point, lower, upper)
    if _at_minimum(point, held, scale, 1e-2) or _is_level(point, held):
        return Solution(point, held, steps, "")
    stalled = "χ² stopped falling short of a smooth minimum"
    failure = f"it reached the limit of {max_steps} steps" if steps >= max_steps else stalled
    return Solution(point, held, steps, failure)


def _pressed(point: Point, lower: Vector, upper: Vector) -> NDArray[np.bool_]:
    gradient = point.residuals @ point.jacobian
    return ((point.values <= lower) & (gradient > 0)) | ((point.values >= upper) & (gradient < 0))


def _at_minimum(point: Point, held: NDArray[np.bool_], scale: Vector, offset: float) -> bool:
    """Whether a Gauss–Newton step is negligible, beside the scatter or the parameters' size."""
    jacobian = point.jacobian * np.where(held, 0, scale)
    step = np.linalg.lstsq(jacobian, point.residuals, rcond=RANK_TOLERANCE)[0]
    within_scatter = np.sum((jacobian @ step) ** 2) <= offset**2 * np.mean(point.residuals**2)
    return bool(within_scatter or np.all(abs(step) < 1e-5 * offset))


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
    linearise: Linearise,
    start: Point,
    held: NDArray[np.bool_],
    bounds: tuple[Vector, Vector],
    scale: Vector,
    max_steps: int,
) -> tuple[Point, int, optx.RESULTS]:
    """One run of the solver, in units of `scale` from `start`: its end, steps and status."""
    state, advance = _stepper(scale.size)
    # The solver's damping starts at 1, so the residuals' unit sets its strength.
    unit = np.linalg.norm(start.jacobian * scale, axis=0)[~held].max() * _FIRST_DAMPING**0.5
    y = np.zeros(scale.size)
    best, trial, flat, steps, rejections = start, start, held, 0, 0
    while True:
        reduced = _triangle(trial, np.where(flat, 0, scale)) / unit
        previous = y
        y, state, report = advance(y, state, reduced)
        offset, done, status = jax.device_get(report)
        if np.array_equal(y, previous) and steps:
            rejections += 1
        else:
            best, rejections = trial, 0
            done = done or _at_minimum(best, flat, scale, 1e-4)
        stuck = rejections > _MOST_REJECTIONS or status != optx.RESULTS.successful
        at_edge = not trial.finite and np.all(abs(trial.values - best.values) < _EDGE * scale)
        if done or stuck or at_edge or steps >= max_steps:
            return best, steps, status
        wanted = start.values + np.where(held, 0, scale * offset)
        values = np.clip(wanted, *bounds)
        trial, flat, steps = Point(values, *linearise(values)), held | (values != wanted), steps + 1


def _triangle(point: Point, scale: Vector) -> Any:
    """R of [J r] = QR: the same linear problem in as few rows as it has columns."""
    size = scale.size + 1
    if not point.finite:
        return np.full((size, size), np.nan)
    augmented = np.column_stack([point.jacobian * scale, point.residuals])
    return np.linalg.qr(np.vstack([augmented, np.zeros((size, size))]), mode="r")


def _linear(y: Array, args: tuple[Array, Array]) -> tuple[Array, None]:
    origin, triangle = args
    return triangle[:, -1] + triangle[:, :-1] @ (y - origin), None


@functools.cache
def _stepper(size: int) -> tuple[list[Any], Callable[..., Any]]:
    """The solver's first state, and its compiled step, for `size` parameters."""
    y, tags = jnp.zeros(size), frozenset[object]()
    triangle = jnp.zeros((size + 1, size + 1))
    shape = jax.ShapeDtypeStruct((size + 1,), y.dtype)
    first = eqx.filter_jit(_SOLVER.init)(_linear, y, (y, triangle), {}, shape, None, tags)
    arrays, static = eqx.partition(first, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    @jax.jit
    def advance(y: Array, leaves: list[Array], triangle: Array) -> Any:
        state = eqx.combine(jax.tree.unflatten(structure, leaves), static)
        args = (state.y_eval, triangle)
        y, state, _ = _SOLVER.step(_linear, y, args, {}, state, tags)
        done, status = _SOLVER.terminate(_linear, y, args, {}, state, tags)
        return y, jax.tree.leaves(eqx.filter(state, eqx.is_array)), (state.y_eval, done, status)

    # Without weak types, the first state compiles to the same program as all later ones.
    return [np.asarray(leaf) for leaf in leaves], advance
