"""Polynomials. The first axis holds the coefficients of 1, t, t², …."""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import accumulate
from operator import add, mul
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from vrjax.numerics.schedule import either

_BLOCK = 8  # How many low powers `response` uses.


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


@jax.custom_jvp
@jax.jit
def value(coefficients: Array, t: Array) -> Array:
    """p(t), of degree 2 or more, by Horner's rule in t³: the three chains can run side by side."""

    def by_horner(terms: Sequence[Array], x: Array) -> Array:
        return reduce(lambda so_far, term: so_far * x + term, reversed(terms))

    terms, cube = jnp.unstack(coefficients), t**3
    return by_horner([by_horner(terms[first::3], cube) for first in range(3)], t)


@partial(value.defjvp, symbolic_zeros=True)
def _value_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (coefficients, t), (d_coefficients, d_t) = primals, tangents
    result = value(coefficients, t)
    d_result = jnp.zeros_like(result)
    if not isinstance(d_t, SymbolicZero):
        d_result += horner(coefficients, t, t)[1] * d_t
    if not isinstance(d_coefficients, SymbolicZero):
        d_result += response(d_coefficients, jnp.asarray(t, result.dtype))
    return result, d_result


def response(d_coefficients: Array, t: Array) -> Array:
    """The change in p(t) for a change in its coefficients, in a form that suits reverse mode.

    The transpose of Horner's rule would be a separate sum over all of `t` for each coefficient.
    """
    if d_coefficients.ndim > 1:
        return horner(d_coefficients, t)[0]
    return either(d_coefficients, t, cpu=_in_blocks, gpu=_by_powers)


def _in_blocks(coefficients: Array, t: Array) -> Array:
    """p(t) as a bilinear form in low and high powers, whose transpose is one matrix product."""
    block = jnp.pad(coefficients, (0, -coefficients.size % _BLOCK)).reshape(-1, _BLOCK)
    partial_sums = jnp.tensordot(block, powers(t, _BLOCK), 1, precision=lax.Precision.HIGHEST)
    return jnp.sum(powers(t**_BLOCK, len(block)) * partial_sums, axis=0)


def _by_powers(coefficients: Array, t: Array) -> Array:
    """p(t) as a sum, whose transpose a GPU does in one kernel without storing the powers."""
    return jnp.sum(coefficients.reshape(-1, *[1] * t.ndim) * powers(t, coefficients.size), axis=0)


def powers(t: Array, count: int) -> Array:
    """1, t, t², … along a new first axis. XLA vectorises this, and not a `stack`."""
    exponent = jnp.arange(count).reshape(count, *[1] * t.ndim)
    square = t[None]
    result = jnp.ones_like(square)
    for bit in range(count.bit_length()):
        result = jnp.where(exponent & (1 << bit) != 0, result * square, result)
        square = square * square
    return result


def derivative(coefficients: Array) -> Array:
    """The coefficients of p′."""
    orders = np.arange(1, len(coefficients), dtype=coefficients.dtype)
    return coefficients[1:] * orders.reshape(-1, *[1] * (coefficients.ndim - 1))


def taylor(coefficients: Array, t: Array, count: int) -> Array:
    """p(t), p′(t), p″(t)/2, … along a new first axis, for one polynomial."""
    rows = [coefficients]
    for order in range(1, count):
        rows.append(jnp.append(derivative(rows[-1]) / order, 0))
    return value(jnp.stack(rows, axis=1)[..., None], t[None])


def moments(weight: Array, t: Array, count: int) -> Array:
    """Σ weight·tᵏ over the first axis, for each k below `count`."""
    zero, sums = jnp.zeros((), t.dtype), []
    # The sums of one `reduce` share their products. With more than five, a CPU does not vectorise.
    for block in range(-(-count // 5)):
        terms = [*accumulate([t] * 4, mul, initial=weight * (t**5) ** block)]
        sums += lax.reduce(terms, [zero] * len(terms), lambda a, b: [*map(add, a, b)], [0])
    return jnp.stack(sums[:count])
