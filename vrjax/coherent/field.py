"""The force of the planes as a look-up table, for kernels that need it 10⁵ times a particle."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.numerics.arguments import as_float
from vrjax.potentials.base import Potential

NODES = 2048
MOST_HARMONICS = NODES // 4
_DEGREE = 4
# A time step need not resolve harmonics weaker than this, relative to the well depth.
_NEGLIGIBLE = 1e-9
# Measured potentials end in rounding noise, which is no reason to refuse them.
_NOISE = 1e-7


class Field(NamedTuple):
    """A smooth potential on a uniform grid. Lengths are in grid spacings, energies in eV."""

    spacing: Array  # in Å
    energies: Array  # V at the nodes
    taylor: Array  # of −V′ about each node, one row per power
    harmonics: Array  # the highest one that a time step must resolve
    resolved: Array  # whether V is finite and its spectrum has died out by MOST_HARMONICS

    def force(self, x: Array) -> Array:
        """−V′(x)."""
        nearest = jnp.floor(x + 0.5)
        node = nearest.astype(jnp.int32) & (NODES - 1)
        terms = [
            row.at[node].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for row in self.taylor
        ]
        force = terms.pop()
        for term in reversed(terms):
            force = force * (x - nearest) + term
        return force


def tabulated_field(potential: Potential) -> Field:
    """The table for `potential`, by spectral differentiation of its values at the nodes."""
    spacing = as_float(potential.period) / NODES
    energies = as_float(potential(as_float(np.arange(NODES)) * spacing))
    spectrum = jnp.fft.rfft(energies)

    harmonic = np.arange(spectrum.size, dtype=np.int32)
    derivative = 2j * np.pi * harmonic / NODES * (harmonic <= MOST_HARMONICS)
    factors = np.array([-(derivative ** (k + 1)) / math.factorial(k) for k in range(_DEGREE + 1)])
    taylor = jnp.fft.irfft(jnp.asarray(factors, spectrum.dtype) * spectrum[None])

    amplitudes = jnp.abs(lax.stop_gradient(spectrum)) * (2 / NODES)
    rounding = jnp.finfo(energies.dtype).eps * jnp.max(jnp.abs(energies))

    def last_above(level: float) -> Array:
        return jnp.max(jnp.where(amplitudes > level * jnp.ptp(energies) + rounding, harmonic, 0))

    harmonics = jnp.minimum(last_above(_NEGLIGIBLE), MOST_HARMONICS)
    resolved = (last_above(_NOISE) <= MOST_HARMONICS) & jnp.isfinite(rounding) & (spacing > 0)
    return Field(spacing, energies, taylor, harmonics, resolved)
