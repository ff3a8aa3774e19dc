"""Operations that stay finite, derivatives included, where a quantity has shrunk to nothing."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def negligible(like: Array) -> float:
    """A size that is zero for every purpose, but whose inverse cube does not overflow."""
    return float(jnp.finfo(like.dtype).tiny) ** (1 / 3)


def sqrt(x: Array) -> Array:
    """√x for positive `x`, else 0."""
    positive = x > negligible(x) ** 1.5
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1)), 0)


def ratio(numerator: ArrayLike, denominator: Array) -> Array:
    """The quotient for a positive `denominator`, else 0."""
    positive = denominator > negligible(denominator)
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), 0)


def snap(x: Array, tolerance: ArrayLike) -> Array:
    """`x`, but exactly 0 where it is within `tolerance` of that. Its derivative is kept."""
    return x - lax.stop_gradient(jnp.where(abs(x) <= tolerance, x, 0))
