"""Linear algebra on one small matrix, by operations that any device and export has."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# exp(z) ≈ Σ terms[k−1]/(1 − γz)ᵏ is of the third order, and vanishes as z → −∞.
_GAMMA = float(np.sort(np.roots([6, -18, 9, -1]))[1])
_TERMS = np.linalg.solve([[1, 1, 1], [1, 2, 3], [2, 6, 12]], _GAMMA ** -np.arange(3.0))
_SQUARINGS = 4


def product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """By Gauss and Jordan, without pivoting: the diagonal must dominate."""
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, matrix: Array) -> Array:
        here = index == k
        row = jnp.where(here, 1, matrix[k]) / matrix[k, k]
        rest = jnp.where(here[None], 0, matrix) - matrix[:, k, None] * row[None]
        return jnp.where(here[:, None], row[None], rest)

    return lax.fori_loop(0, len(matrix), eliminate, matrix)


@inverse.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    found = inverse(*primals)
    return found, -product(product(found, *tangents), found)


def evolve(step: Array, state: Array, sources: Array) -> Array:
    """`state` times exp(`step`), once for each of the `sources`, which replaces its last element.

    The exponential is a rational one, so no stiffness and no length can make it unstable.
    """
    resolvent = inverse(jnp.eye(len(step)) - _GAMMA * step)

    def advance(state: Array, source: Array) -> tuple[Array, None]:
        start = state.at[-1].set(source)
        state = jnp.zeros_like(start)
        for term in _TERMS[::-1].tolist():
            state = product(resolvent, state + term * start)
        return state, None

    return lax.scan(advance, state, sources)[0]


def largest_eigenvalue(matrix: Array) -> Array:
    """Of a matrix whose eigenvalues are real and not negative, by the trace of a high power."""
    least, power = jnp.finfo(matrix.dtype).tiny ** 0.25, matrix
    for _ in range(_SQUARINGS):
        power = power / (jnp.trace(power) + least)
        power = product(power, power)
    return jnp.sum(power * matrix.T) / (jnp.trace(power) + least)
