"""Fixed-order quadrature on [0, 1] for integrands with a square root that may nearly vanish."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from vrjax.numerics.guards import sqrt


def gauss_legendre(order: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def square_root_rule(gap: Array, slope: Array, order: int) -> tuple[Array, Array]:
    """Nodes s and weights for smooth functions times (gap + slope·s + s²)^(±1/2) on [0, 1].

    `gap` and `slope` are not negative, and not both zero. The nodes run along a new first axis.

    Euler's substitution, e = (s + b + √q)/(a + b) with q = a² + 2b·s + s², makes both s and √q
    rational in e, whether the roots of q are real or complex, near or far. Nodes even in ln e
    would crowd the origin as the roots close in on it, so they are even in e^(1/4) instead.
    """
    a, b = sqrt(gap), slope / 2
    # Everything is written in e − 1, which keeps its digits when the roots are far away.
    rise = (1 + (1 + slope) / (jnp.sqrt(gap + slope + 1) + a)) / (a + b)
    half_rise = rise / (jnp.sqrt(1 + rise) + 1)
    reach = half_rise / (jnp.sqrt(1 + half_rise) + 1)

    column = (order, *[1] * gap.ndim)
    nodes, weights = (x.astype(gap.dtype).reshape(column) for x in gauss_legendre(order))
    a, b, reach = a[None], b[None], reach[None]
    z = reach * nodes
    half_grown = z * (2 + z)
    grown = half_grown * (2 + half_grown)
    inverse = 1 / (1 + z)
    shrunk = grown * inverse**4 / 2
    s = shrunk * (2 * a + (a + b) * grown)
    root = a + shrunk * (2 * b + (a + b) * grown)
    return s, 4 * reach * weights * inverse * root
