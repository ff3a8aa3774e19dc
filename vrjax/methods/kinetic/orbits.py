"""Between a density in (x, angle) and one over orbits that pass above the barriers.

Such an orbit is named by its action w, the average of its angle over x. The planes leave w alone
and the bend raises it at a steady rate, so the outer array, which is a density in w, needs no x.
Handing over in w, not in the angle, is what lets the window be narrow.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from vrjax.methods.kinetic.grid import Grid, rise
from vrjax.numerics.guards import sqrt


class Orbits(NamedTuple):
    """Cubic interpolation from the grid of w to each (x, angle), and its transpose."""

    w: Array  # at each (x, angle)
    nodes: Array  # the four nearest on the grid of w, along the first axis
    weights: Array
    occupancy: Array  # the weight that each w receives in all

    def collect(self, density: Array) -> Array:
        """The probability of each w, from that of each (x, angle)."""
        return jnp.zeros_like(self.occupancy).at[self.nodes].add(self.weights * density[None])

    def spread(self, probability: Array) -> Array:
        """Each w's probability, laid evenly in time along its orbit. It must clear the barriers."""
        return self.sample(probability / self.occupancy)

    def sample(self, values: Array) -> Array:
        """A function of w, along the last axis, at each (x, angle)."""
        weights = jnp.expand_dims(self.weights, range(values.ndim - 1))
        return jnp.sum(weights * values[..., self.nodes], axis=-3)


def find_orbits(grid: Grid, potential: Array, curvature: Array, windows: int) -> Orbits:
    """For so many `windows` of angles. `potential` is U at the grid's positions."""
    count = windows * grid.angles
    angle = grid.angle(count)[None]
    square = angle**2 + 2 * potential[:, None]
    # The average of √(square − 2U), as a series in U, whose own average is zero.
    inverse = 1 / jnp.maximum(square, 1)
    series = 1 - inverse**2 * (jnp.mean(potential**2) + inverse * jnp.mean(potential**3)) / 2
    w = jnp.sign(angle) * (sqrt(square) * series + _tight_bend(potential, curvature, abs(angle)))
    # The shift fades at the ends, so that no orbit leaves the array.
    end = count * grid.spacing / 2
    place = w + (angle - w) * rise(angle, 0.85 * end, end - 2 * grid.spacing)
    place = place / grid.spacing + (count - 1) / 2
    first = jnp.clip(jnp.floor(place) - 1, 0, count - 4)
    a, b, c, d = (place - first - k for k in range(4))
    weights = jnp.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])
    nodes = first.astype(jnp.int32)[None] + jnp.arange(4, dtype=jnp.int32)[:, None, None]
    orbits = Orbits(w, nodes, weights, jnp.zeros(count, w.dtype))
    # Below the barriers an orbit may hold no grid point, and nothing is spread there.
    return orbits._replace(occupancy=jnp.maximum(orbits.collect(jnp.ones_like(w)), 1e-3))


def _tight_bend(potential: Array, curvature: Array, speed: Array) -> Array:
    """What |w| gains when the angle changes much within one period, to first order in U.

    A harmonic of U shifts the angle by U·M/angle, where M = ∫ exp(−t − iεt²/2) dt from 0 to ∞, and
    ε = curvature/(k·angle²). The action has M = 1.
    """
    speed = jnp.maximum(speed, 1)
    harmonics = jnp.fft.rfft(potential)[:, None]
    k = 2 * jnp.pi * jnp.maximum(jnp.arange(harmonics.size, dtype=float), 1)[:, None]
    fraction = jnp.ones_like(harmonics)
    for n in range(7, 0, -1):  # 1/M, as a continued fraction
        fraction = 1 + 1j * n * curvature / (k * speed**2) / fraction
    return jnp.fft.irfft(harmonics * (1 / fraction - 1), axis=0) / speed
