"""Fixed-order quadrature on [0, 1] for integrands with a square root that may nearly vanish."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from vrjax.numerics.guards import sqrt
from vrjax.numerics.schedule import either, skip_unless


def gauss_legendre(order: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def square_root_rule(
    constant: Array, linear: Array, order: int, *, singular: bool = False
) -> tuple[Array, Array]:
    """Nodes s and weights on [0, 1] for a smooth function times q^(±1/2), along a new first axis.

    Here q = constant + linear·s + s², whose coefficients are not negative, and not both zero.
    Set `singular` if the integrand grows like 1/√q, and the roots of q may be within 1e-3 of 0.

    With q = a² + 2b·s + s², Euler's substitution e = (s + b + √q)/(a + b) makes both s and √q
    rational in e, whether the roots of q are real or complex, near or far. Nodes even in ln e
    would crowd the origin as the roots close in on it, so they are Gauss's in e^(1/4).
    """
    a, b = sqrt(constant), linear / 2
    # Everything is written in e − 1, which keeps its digits next to the origin.
    reach = (1 + (1 + linear) / (jnp.sqrt(constant + linear + 1) + a)) / (a + b)
    reach = jnp.sqrt(jnp.sqrt(1 + reach)) - 1

    x, w = gauss_legendre(order)
    # The fourth power thins the nodes at the far end. This gives some back.
    back = 0.25 if singular else 0.35
    x, w = x * (1 + back * (1 - x)), 4 * w * (1 + back * (1 - 2 * x))
    nodes, weights = (y.astype(a.dtype).reshape(order, *[1] * a.ndim) for y in (x, w))
    a, b, reach = a[None], b[None], reach[None]
    rise = reach * nodes
    shrink = 1 / (1 + rise)
    log_weights = reach * weights * shrink
    if singular:
        # With the roots closer than the first node, there is a stretch on which only ln e varies.
        missed = skip_unless(
            jnp.any(reach > 2),
            lambda: 4 * jnp.log1p(reach) - total(reach * weights / (1 + reach * nodes))[None],
            lambda: jnp.zeros_like(reach),
        )
        log_weights = log_weights + jnp.where(nodes == nodes[:1], missed, 0)
    for _ in range(2):
        rise, shrink = rise * (2 + rise), shrink * shrink
    s = rise * (a + (a + b) / 2 * rise) * shrink
    return s, log_weights * (a + (a + b) * rise - s)


def total(terms: Array) -> Array:
    """The sum over nodes, of which there must be an even number."""
    return either(terms, cpu=_times_ones, gpu=partial(jnp.sum, axis=0))


def _times_ones(terms: Array) -> Array:
    """A sum as a product, because XLA's CPU back end unfuses what feeds a `sum`."""
    half = len(terms) // 2  # Two nodes at a time keep more of the processor busy.
    terms = terms[:half] + terms[half:]
    ones = jnp.ones(len(terms), terms.dtype)
    return jnp.tensordot(ones, terms, 1, precision=lax.Precision.HIGHEST)
