"""From probabilities on an even grid of angles to those of any bins."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vrjax.numerics.arguments import nan_unless


class Profile(NamedTuple):
    """A smooth density that is sampled at `first + step·i`, times `step`."""

    probability: Array
    first: Array
    step: Array

    def below(self, angle: Array) -> Array:
        """The cumulative probability. It never falls, and it has a continuous slope."""
        p = self.probability
        # The trapezoidal rule with two corrections. The maximum levels the grid's ripples.
        bend = jnp.diff(p, 2, prepend=p[:1], append=p[-1:])
        sums = jnp.cumsum(p) - p / 2 - jnp.asarray(jnp.gradient(p / 12 - 11 * bend / 720))
        sums = jnp.clip(running_maximum(sums.at[0].set(0).at[-1].set(1)), 0, 1)
        gains = jnp.diff(sums, prepend=sums[:1], append=sums[-1:])
        slopes = jnp.clip(p, 0, 3 * jnp.minimum(gains[:-1], gains[1:]))

        place = jnp.clip((jnp.clip(angle, -1e3, 1e3) - self.first) / self.step, 0, p.size - 1)
        i = jnp.minimum(place.astype(jnp.int32), p.size - 2)
        t, gain = place - i, gains[i + 1]
        bulge = (1 - t) * (slopes[i] - gain) - t * (slopes[i + 1] - gain)
        return sums[i] + t * (gain + (1 - t) * bulge)

    def between(self, edges: Array) -> Array:
        bins = jnp.diff(self.below(edges))
        return nan_unless(edges[1:] >= edges[:-1], jnp.where(bins < 0, 0, bins))


def running_maximum(values: Array) -> Array:
    """`lax.cummax` by way of an index, which makes its derivative one gather."""
    fixed = lax.stop_gradient(values)
    return values[lax.cummax(jnp.where(fixed >= lax.cummax(fixed), jnp.arange(values.size), 0))]
