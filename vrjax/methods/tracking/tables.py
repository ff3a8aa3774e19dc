"""The force and the densities as look-up tables: a step then costs the same in any crystal.

The value at x is that at the nearest node. With 50 nodes or more to each u, the noise of that is
far below the scattering. x is in periods, and energy is in twice the well's depth.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.matter.collisions import densities
from vrjax.numerics.arguments import as_float
from vrjax.potentials.crystals import ThermalCrystal

_FEWEST_NODES, _NODES_PER_HARMONIC = 4096, 64


class Tables(NamedTuple):
    """One period in float32, at equally spaced nodes. Their number is a power of two."""

    energy: Array
    force: Array
    density_pairs: Array  # two bfloat16 to a word, since look-ups are most of a step's cost

    def node(self, x: Array) -> Array:
        """The nearest node to `x`, in any period."""
        nodes = self.force.size
        return jnp.floor(x * nodes + 0.5).astype(jnp.int32) & (nodes - 1)

    def densities(self, node: Array) -> tuple[Array, Array]:
        """Of nuclei and of electrons, each over its mean."""
        pair = look_up(self.density_pairs, node)
        nuclei, electrons = pair >> 16 << 16, pair << 16
        return _from_bits(nuclei), _from_bits(electrons)


def look_up(table: Array, node: Array) -> Array:
    return table.at[node].get(mode="promise_in_bounds", wrap_negative_indices=False)


def tabulate(crystal: ThermalCrystal) -> tuple[Tables, Array]:
    """The tables, and the well's depth in eV."""
    nodes = max(_FEWEST_NODES, 2 ** (_NODES_PER_HARMONIC * crystal.harmonics - 1).bit_length())
    cosines = crystal.cosines
    slopes = -1j * as_float(2 * np.pi * np.arange(1, crystal.harmonics + 1)) * cosines
    series = [cosines, slopes, *(density.cosines for density in densities(crystal))]
    spectra = jnp.pad(jnp.stack([x.astype(slopes.dtype) for x in series]), ((0, 0), (1, 0)))
    energy, force, *ripples = jnp.fft.irfft(spectra, nodes) * (nodes / 2)
    depth = jnp.ptp(energy)
    nuclei, electrons = (_bfloat16_bits(jnp.maximum(1 + ripple, 0)) for ripple in ripples)
    energy, force = ((x / (2 * depth)).astype(jnp.float32) for x in (energy, force))
    return Tables(energy, force, nuclei << 16 | electrons), depth


def _bfloat16_bits(value: Array) -> Array:
    return lax.bitcast_convert_type(value.astype(jnp.bfloat16), jnp.uint16).astype(jnp.uint32)


def _from_bits(word: Array) -> Array:
    return lax.bitcast_convert_type(word, jnp.float32)
