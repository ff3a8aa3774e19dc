"""The force and the densities as look-up tables: a step then costs the same in any crystal.

The value at x is that at the nearest node. With 50 nodes or more to each u, the noise of that is
far below the scattering. x is in periods, and energy is in twice the well's depth.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.matter.medium import Medium
from vrjax.numerics.arguments import as_float

_FEWEST_NODES, _NODES_PER_HARMONIC = 4096, 64
_SITES = 128


class Tables(NamedTuple):
    """One period in float32, at equally spaced nodes. Their number is a power of two."""

    energy: Array
    force: Array
    density_pairs: Array  # two bfloat16 to a word, since look-ups are most of a step's cost
    variance: Array  # ⟨U²⟩. The mean of U is 0.
    overlaps: Array  # ⟨n·U⟩, for nuclei and for electrons
    sites: Array  # Places at which wide collisions are equally likely.

    def node(self, x: Array) -> Array:
        """The nearest node to `x`, in any period."""
        nodes = self.force.size
        return jnp.floor(x * nodes + 0.5).astype(jnp.int32) & (nodes - 1)

    def densities(self, node: Array) -> tuple[Array, Array]:
        """Of nuclei and of electrons, each over its mean."""
        pair = look_up(self.density_pairs, node)
        nuclei, electrons = pair >> 16 << 16, pair << 16
        return _from_bits(nuclei), _from_bits(electrons)

    def site(self, word: Array) -> Array:
        """The x of a wide collision, from random bits."""
        return look_up(self.sites, (word % _SITES).astype(jnp.int32))


def look_up(table: Array, node: Array) -> Array:
    return table.at[node].get(mode="promise_in_bounds", wrap_negative_indices=False)


def tabulate(medium: Medium, atomic_number: int) -> Tables:
    harmonics = medium.potential.size
    nodes = max(_FEWEST_NODES, 2 ** (_NODES_PER_HARMONIC * harmonics - 1).bit_length())
    slopes = -1j * as_float(2 * np.pi * np.arange(1, harmonics + 1)) * medium.potential
    spectra = jnp.pad(
        jnp.vstack([medium.potential, slopes, medium.densities + 0j]), ((0, 0), (1, 0))
    )
    energy, force, *ripples = jnp.fft.irfft(spectra, nodes) * (nodes / 2)
    nuclei, electrons = (_bfloat16_bits(jnp.maximum(1 + ripple, 0)) for ripple in ripples)
    targets = (atomic_number * (1 + ripples[0]) + 1 + ripples[1])[:: nodes // _SITES]
    below = (
        jnp.cumsum(targets)[None]
        < targets.sum() * as_float(np.arange(0.5, _SITES) / _SITES)[:, None]
    )
    return Tables(
        energy=energy.astype(jnp.float32),
        force=force.astype(jnp.float32),
        density_pairs=nuclei << 16 | electrons,
        variance=jnp.mean(energy**2).astype(jnp.float32),
        overlaps=jnp.mean(jnp.stack(ripples) * energy[None], axis=1).astype(jnp.float32),
        sites=below.mean(1, jnp.float32),
    )


def _bfloat16_bits(value: Array) -> Array:
    return lax.bitcast_convert_type(value.astype(jnp.bfloat16), jnp.uint16).astype(jnp.uint32)


def _from_bits(word: Array) -> Array:
    return lax.bitcast_convert_type(word, jnp.float32)
