"""Polynomials by Horner's rule. The first axis holds the coefficients of 1, t, t², …."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike


def horner(coefficients: Array, *points: ArrayLike) -> tuple[Array, ...]:
    """The divided differences p[a], p[a, b], p[a, b, c], … at the `points` a, b, c, ….

    Nothing is subtracted, so the points may coincide: (t, t, t) gives p, p′ and p″/2.
    """

    def absorb(sums: tuple[Array, ...], coefficient: Array) -> tuple[tuple[Array, ...], None]:
        addends = (coefficient, *sums[:-1])
        return tuple(s * t + a for s, t, a in zip(sums, points, addends, strict=True)), None

    zero = jnp.zeros_like(coefficients[0])
    zeros = []
    for point in points:
        zero = jnp.zeros_like(zero + point)
        zeros.append(zero)
    # An unrolled scan is traced once, yet compiles to straight-line code that XLA fuses.
    return lax.scan(absorb, tuple(zeros), coefficients, reverse=True, unroll=True)[0]


def value(coefficients: Array, t: ArrayLike) -> Array:
    """p(t), from four Horner chains in t⁴ that the processor can run side by side."""
    square = t * t
    a, b, c, d = (horner(coefficients[k::4], square * square)[0] for k in range(4))
    return (a + b * t) + (c + d * t) * square


def value_by_blocks(coefficients: Array, t: Array) -> Array:
    """p(t) for a vector of coefficients, as a bilinear form in low and high powers of t.

    Transposed for reverse mode, this is one matrix product; Horner's rule would become a separate
    sum over all of `t` for each coefficient.
    """
    side = math.isqrt(coefficients.size - 1) + 1
    square = jnp.pad(coefficients, (0, side**2 - coefficients.size)).reshape(side, side)
    low = jnp.stack([t**power for power in range(side)])
    high = jnp.stack([t ** (side * power) for power in range(side)])
    return jnp.sum(high * jnp.tensordot(square, low, 1, precision=lax.Precision.HIGHEST), axis=0)


def derivative(coefficients: Array) -> Array:
    """The coefficients of p′."""
    orders = np.arange(1, len(coefficients), dtype=coefficients.dtype)
    return coefficients[1:] * orders.reshape(-1, *[1] * (coefficients.ndim - 1))
