"""Argument checks: a concrete bad value raises, a traced one becomes NaN at that point."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.numerics.errors import ArgumentError, Name


class Rule(NamedTuple):
    """A condition that works on NumPy and JAX arrays alike, and the words for it."""

    holds: Callable[[Any], Any]
    wording: str


FINITE = Rule(lambda x: abs(x) < np.inf, "finite")
POSITIVE = Rule(lambda x: (x > 0) & (x < np.inf), "positive and finite")
NON_NEGATIVE = Rule(lambda x: (x >= 0) & (x < np.inf), "finite and not negative")


def is_traced(*values: Any) -> bool:
    """Whether any leaf is under a JAX transformation, so that its value cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def checked(name: str, value: ArrayLike, rule: Rule, remedy: str = "") -> Any:
    """`value` as a float array that obeys `rule`.

    Python and NumPy values come back as NumPy float64: they then keep their digits whatever
    JAX's precision, and cost no compilation.
    """
    if is_traced(value):
        traced = as_float(value)
        return nan_unless(rule.holds(traced), traced)
    given = np.asarray(value)
    if given.dtype.kind not in "iuf":
        raise ArgumentError(
            Name(name), f" must be a real number or an array of them, got {value!r}."
        )
    holds = rule.holds(given)
    if not np.all(holds):
        offender = given[~holds].flat[0]
        raise ArgumentError(Name(name), f" must be {rule.wording}, got {offender:g}. {remedy}")
    return as_float(value) if isinstance(value, Array) else np.array(given, dtype=np.float64)


def aligned(**arrays: Any) -> tuple[Any, ...]:
    """The arrays with leading axes added up to one rank. They must broadcast together."""
    try:
        rank = len(np.broadcast_shapes(*(array.shape for array in arrays.values())))
    except ValueError:
        shapes = " and ".join(f"{name} of shape {x.shape}" for name, x in arrays.items() if x.ndim)
        raise ValueError(
            f"{shapes} do not broadcast. For a grid, index one of them with [:, None]."
        ) from None
    return tuple(x.reshape((1,) * (rank - x.ndim) + x.shape) for x in arrays.values())


def as_float(value: Any) -> Array:
    """`value` as a JAX array in JAX's current precision."""
    return jnp.asarray(value, dtype=jnp.result_type(float))


def nan_unless(valid: ArrayLike, value: Array) -> Array:
    """`value` where `valid`, else NaN. A product, because `where` would give a zero derivative."""
    return value * jnp.where(valid, 1, jnp.nan).astype(value.dtype)
