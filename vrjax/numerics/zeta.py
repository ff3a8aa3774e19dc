"""The Hurwitz zeta function at s = 1/2, where its series diverges and JAX's gives NaN."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from vrjax.numerics.arguments import as_float

_SUMMED_TERMS = 6
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
# B₂ⱼ/(2j)! times the rising factorial (1/2)(3/2)…(2j − 3/2), for j = 1, 2, ….
_CORRECTIONS = tuple(
    bernoulli / math.factorial(2 * j) * math.prod(k + 0.5 for k in range(2 * j - 1))
    for j, bernoulli in enumerate(_BERNOULLI, start=1)
)


def zeta_half(offset: ArrayLike, step: ArrayLike = 1.0) -> Array:
    """√step·ζ(1/2, offset/step), for offset > 0 and step ≥ 0; to 1e-13 by Euler–Maclaurin.

    This is the finite part of Σ step/√(offset + k·step) over k = 0, 1, …. Written so, it has
    no division by `step`, and at step = 0 it is the limit −2·√offset.
    """
    offset, step = as_float(offset), as_float(step)
    summed = sum(lax.rsqrt(offset + k * step) for k in range(_SUMMED_TERMS))
    rest = offset + _SUMMED_TERMS * step
    inverse_root = lax.rsqrt(rest)
    ratio = step * inverse_root**2
    correction = jnp.zeros_like(ratio)
    for coefficient in reversed(_CORRECTIONS):
        correction = correction * ratio**2 + coefficient
    return step * summed + inverse_root * (step * (0.5 + ratio * correction) - 2 * rest)
