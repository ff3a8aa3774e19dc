"""The collisions, split by the solver's needs.

A *soft* one leaves a particle in the window, and damps each wave number of the angle. A *hard* one
could carry it round the window, and so takes it to the outer array.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.matter.collisions import Law
from vrjax.matter.medium import Medium
from vrjax.methods.kinetic.grid import Grid, rise
from vrjax.numerics.arguments import as_float
from vrjax.numerics.quadrature import gauss_legendre

_HARD = (0.5, 0.9)  # The angles across the planes over which a collision becomes hard.


def soft_damping(medium: Medium, k: Array) -> Array:
    """∫ rate(a)·(1 − cos ka) da over the soft collisions, for each target and k."""

    def damping(law: Law) -> Array:
        nodes, weights = map(as_float, gauss_legendre(96))
        scale = lax.stop_gradient(law.screening)
        reach = jnp.arcsinh(_HARD[1] / scale)
        angle, width = scale * jnp.sinh(reach * nodes), scale * jnp.cosh(reach * nodes) * reach
        rate = 2 * weights * width * law.across(angle) * (1 - rise(angle, *_HARD))
        waves = 2 * jnp.sin(k[:, None] * angle[None] / 2) ** 2
        return jnp.dot(waves, rate, precision="highest")

    return jax.vmap(damping)(medium.laws)


def hard_spectrum(medium: Medium, grid: Grid) -> Array:
    """∫ rate(a)·cos ka da over the hard collisions, at the outer array's wave numbers."""
    angle = as_float(np.fft.fftfreq(grid.outer_angles) * grid.span)
    rates = jax.vmap(lambda law: law.across(angle) * rise(angle, *_HARD))(medium.laws)
    return jnp.fft.rfft(rates * grid.spacing).real


def highest_hard_rate(medium: Medium) -> Array:
    """A bound on the rate of hard collisions, at the centre of a plane."""
    densest = 1 + jnp.sum(abs(medium.densities), axis=-1)
    return jnp.sum(densest * medium.laws.strength) / (2 * _HARD[0] * _HARD[1])
