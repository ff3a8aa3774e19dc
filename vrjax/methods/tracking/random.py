"""Random bits for the tracker: xoshiro128++ of Blackman and Vigna, one stream to a particle.

On a CPU, drawing every word from `jax.random` would cost as much as all the physics. So that only
seeds each stream, whose words then take ten integer operations each.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.numerics.schedule import kernel_boundary

Stream = tuple[Array, Array, Array, Array]

_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(6))]

_GOLDEN = np.uint32(0x9E3779B9)  # 2³²/φ, whose multiples are spread evenly

SEED_WORDS = 8


def start_streams(seed: Array, number: Array) -> Stream:
    """The streams of the particles with these numbers. No two start alike."""
    a, b, c, d = (_hashed(number * _GOLDEN + seed[k], seed[k + 4]) for k in range(4))
    return a, b, c, d


def draw(stream: Stream, count: int) -> tuple[Stream, list[Array]]:
    """The stream moved on, and its next `count` words of 32 bits."""
    a, b, c, d = stream
    words = []
    for _ in range(count):
        words.append(_rotated(a + d, 7) + a)
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 9), _rotated(d, 11)
    return (a, b, c, d), words


def draw_many(stream: Stream, count: int) -> tuple[Stream, Array]:
    """Likewise, as one array that is hashed from two words. That compiles to one small kernel."""
    stream, (first, second) = kernel_boundary(draw(stream, 2))
    offsets = _GOLDEN * np.arange(count, dtype=np.uint32)[:, None]
    return stream, _hashed(first[None] + offsets, second[None])


def uniform(word: Array) -> Array:
    """In (0, 1]. Small values keep all their bits, for the rare wide collisions that they give."""
    return ((word >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31


def normal(word: Array) -> Array:
    """Gaussian, out to 5.4 standard deviations."""
    centred = ((word >> 8).astype(jnp.int32) * 2 - (2**24 - 1)).astype(jnp.float32)
    return math.sqrt(2) * lax.erf_inv(centred * 2.0**-24)


def direction(word: Array) -> tuple[Array, Array]:
    """A unit vector at a random angle."""
    angle = jnp.pi * (uniform(word) - 0.5)
    # A CPU vectorises this series, but not jnp.sin.
    sine = angle * functools.reduce(lambda total, term: total * angle**2 + term, _SINE_SERIES)
    cosine = jnp.sqrt(jnp.maximum(1 - sine**2, 0))
    return sine, jnp.where(word & 1, cosine, -cosine)


def _rotated(word: Array, bits: int) -> Array:
    return (word << bits) | (word >> (32 - bits))


def _hashed(word: Array, salt: Array) -> Array:
    return _mixed(_mixed(word) ^ salt)


def _mixed(word: Array) -> Array:
    """MurmurHash3's finaliser: a permutation in which each bit changes half of the others."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)
