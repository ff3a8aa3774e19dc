"""Random bits for the tracker: xoshiro128++ of Blackman and Vigna, one stream to a particle.

On a CPU, drawing every word from `jax.random` would cost as much as all the physics. So that only
seeds each stream, whose words then take ten integer operations each.
"""

import functools
import math

import jax.numpy as jnp
from jax import Array

Stream = tuple[Array, Array, Array, Array]

_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(6))]


def draw(stream: Stream, count: int) -> tuple[Stream, list[Array]]:
    """The stream moved on, and its next `count` words of 32 bits."""
    a, b, c, d = stream
    words = []
    for _ in range(count):
        words.append(_rotated(a + d, 7) + a)
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 9), _rotated(d, 11)
    return (a, b, c, d), words


def uniform(word: Array) -> Array:
    """In (0, 1]. Small values keep all their bits, for the rare wide collisions that they give."""
    return ((word >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31


def direction(word: Array) -> tuple[Array, Array]:
    """A unit vector at a random angle."""
    angle = jnp.pi * (uniform(word) - 0.5)
    # A CPU vectorises this series, but not jnp.sin.
    sine = angle * functools.reduce(lambda total, term: total * angle**2 + term, _SINE_SERIES)
    cosine = jnp.sqrt(jnp.maximum(1 - sine**2, 0))
    return sine, jnp.where(word & 1, cosine, -cosine)


def _rotated(word: Array, bits: int) -> Array:
    return (word << bits) | (word >> (32 - bits))
