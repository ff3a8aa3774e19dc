"""Linear algebra on one small matrix, by operations that any device and export has."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.numerics.schedule import either

# exp(z) ≈ Σ terms[k−1]/(1 − γz)ᵏ is of the third order, and vanishes as z → −∞.
_GAMMA = float(np.sort(np.roots([6, -18, 9, -1]))[1])
_TERMS = np.linalg.solve([[1, 1, 1], [1, 2, 3], [2, 6, 12]], _GAMMA ** -np.arange(3.0))
_SQUARINGS = 4
_LARGEST_BLOCK = 32


def contract(subscripts: str, a: Array, b: Array) -> Array:
    """`einsum`. A GPU sums products, which fuse: XLA's kernels for so small a dot may not build."""
    *inputs, output = subscripts.replace("->", ",").split(",")
    letters = "".join(dict.fromkeys(output + "".join(inputs)))

    def spread(x: Array, own: str) -> Array:
        ordered = x.transpose([own.index(letter) for letter in letters if letter in own])
        return jnp.expand_dims(
            ordered, [i for i, letter in enumerate(letters) if letter not in own]
        )

    def summed(a: Array, b: Array) -> Array:
        products = spread(a, inputs[0]) * spread(b, inputs[1])
        return products.sum(tuple(range(len(output), len(letters))))

    return either(a, b, cpu=partial(jnp.einsum, subscripts, precision="highest"), gpu=summed)


def product(a: Array, b: Array) -> Array:
    """Of two matrices."""
    return contract("ij,jk->ik", a, b)


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """By Gauss and Jordan, without pivoting: the diagonal must dominate."""
    if len(matrix) > _LARGEST_BLOCK:
        return _inverse_by_halves(matrix)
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


def _inverse_by_halves(matrix: Array) -> Array:
    """By Schur's complement, which leaves three quarters of the work to matrix products."""
    half = len(matrix) // 2
    (a, b), (c, d) = (jnp.split(rows, [half], axis=1) for rows in jnp.split(matrix, [half]))
    first = inverse(a)
    right, below = product(first, b), product(c, first)
    last = inverse(d - product(c, right))
    corner = product(right, last)
    return jnp.block([[first + product(corner, below), -corner], [-product(last, below), last]])


def evolve(step: Array, states: Array, sources: Array, losses: Array) -> Array:
    """Each row of `states` times exp(`step` − its `losses`), once for each row of `sources`.

    A source replaces the last element of its state. The exponential is a rational one, so no
    stiffness and no length can make it unstable. The losses act half before it and half after.
    """
    resolvent, kept = inverse(jnp.eye(len(step)) - _GAMMA * step), jnp.exp(-losses / 2)

    def advance(states: Array, source: Array) -> tuple[Array, None]:
        start = kept * states.at[:, -1].set(source)
        states = jnp.zeros_like(start)
        for term in _TERMS[::-1].tolist():
            states = contract("ij,sj->si", resolvent, states + term * start)
        return kept * states, None

    return lax.scan(advance, states, sources)[0]


def largest_eigenvalue(matrix: Array) -> Array:
    """Of a matrix whose eigenvalues are real and not negative, by the trace of a high power."""
    least, power = jnp.finfo(matrix.dtype).tiny ** 0.25, matrix
    for _ in range(_SQUARINGS):
        power = power / (jnp.trace(power) + least)
        power = product(power, power)
    return jnp.sum(power * matrix.T) / (jnp.trace(power) + least)
