"""Interpolation on [−1, 1] at Chebyshev points. Coefficients run along the last axis."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev
from numpy.typing import NDArray


def points(degree: int) -> NDArray[np.float64]:
    """The `degree` + 1 extrema of the Chebyshev polynomial, rising from −1 to 1."""
    return np.sin(np.pi * (np.arange(degree + 1) / degree - 0.5))


def interpolate(samples: Array) -> Array:
    """The Chebyshev series through `samples`, taken at `points`."""
    degree = samples.shape[-1] - 1
    halved_ends = np.r_[0.5, np.ones(degree - 1), 0.5]
    order = np.arange(degree + 1)
    cosines = np.cos(np.pi * (np.outer(order[::-1], order) % (2 * degree)) / degree)
    return _transform(samples, 2 / degree * np.outer(halved_ends, halved_ends) * cosines)


def to_powers(series: Array) -> Array:
    """The coefficients of 1, t, t², … of a Chebyshev series.

    This keeps every digit of a series whose terms fall at least 1 + √2 times per order.
    """
    size = series.shape[-1]
    matrix = np.eye(size)
    for order in range(2, size):
        matrix[order] = 2 * np.roll(matrix[order - 1], 1) - matrix[order - 2]
    return _transform(series, matrix)


def evaluate(series: Array, t: NDArray[np.float64], derivative: int = 0) -> Array:
    """A derivative of the series at the fixed points `t`, which become the last axis."""
    return _transform(series, _basis(series.shape[-1], t, derivative))


def at_ends(series: Array, derivatives: int) -> Array:
    """The series and its first `derivatives` (last axis) at −1 and at 1 (the axis before it)."""
    size, ends = series.shape[-1], np.array([-1.0, 1.0])
    basis = np.stack([_basis(size, ends, order) for order in range(derivatives + 1)], axis=-1)
    return _transform(series, basis.reshape(size, -1)).reshape(*series.shape[:-1], 2, -1)


def _basis(size: int, t: NDArray[np.float64], derivative: int) -> NDArray[np.float64]:
    """A derivative of each Chebyshev polynomial (rows) at each `t` (columns)."""
    derived = chebyshev.chebder(np.eye(size), derivative)
    return (chebyshev.chebvander(t, len(derived) - 1) @ derived).T


def _transform(vectors: Array, matrix: NDArray[np.float64]) -> Array:
    # By default a GPU may multiply float32 matrices with only ten bits of mantissa.
    return jnp.matmul(vectors, matrix.astype(vectors.dtype), precision=lax.Precision.HIGHEST)
