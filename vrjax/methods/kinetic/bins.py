"""From probabilities on an even grid of angles to those of any bins."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_FURTHEST = 1e3  # An angle beyond any grid, which stands for an infinite edge.


class Cumulative(NamedTuple):
    """The probability below each angle `first + step·i`, and its rise per step there.

    With NumPy fields, the methods work in NumPy. Further axes before the grid's count beams.
    """

    sums: Any
    slopes: Any
    first: Any
    step: Any

    def below(self, angles: Any) -> Any:
        """At a vector of angles. It never falls, and it has a continuous slope."""
        xp: Any = np if all(isinstance(x, np.ndarray) for x in (self.sums, angles)) else jnp
        last = self.sums.shape[-1] - 1
        angles = xp.clip(angles, -_FURTHEST, _FURTHEST).reshape((1,) * self.first.ndim + (-1,))
        place = xp.clip((angles - self.first[..., None]) / self.step[..., None], 0, last)
        i = xp.minimum(xp.nan_to_num(place).astype(np.int32), last - 1)
        low, high, low_slope, high_slope = (
            xp.take_along_axis(values, index, -1) for values in self[:2] for index in (i, i + 1)
        )
        t, gain = place - i, high - low
        bulge = (1 - t) * (low_slope - gain) - t * (high_slope - gain)
        return low + t * (gain + (1 - t) * bulge)

    def between(self, edges: Any) -> Any:
        return bins_from(self.below(edges), edges)


def bins_from(below: Any, edges: Any) -> Any:
    """The probability of each bin, from that `below` each edge. It is NaN where the edges fall."""
    xp: Any = np if isinstance(below, np.ndarray) else jnp
    bins, rising = xp.diff(below), xp.where(edges[1:] >= edges[:-1], 1.0, np.nan)
    return xp.where(bins < 0, 0, bins) * xp.broadcast_to(rising.astype(bins.dtype), bins.shape)


def accumulate(probability: Array, first: Array, step: Array) -> Cumulative:
    """Of a smooth density that is sampled at `first + step·i`, times `step`."""
    p = probability
    # The trapezoidal rule with two corrections. The maximum levels the grid's ripples.
    bend = jnp.diff(p, 2, prepend=p[:1], append=p[-1:])
    sums = jnp.cumsum(p) - p / 2 - jnp.asarray(jnp.gradient(p / 12 - 11 * bend / 720))
    sums = jnp.clip(running_maximum(sums.at[0].set(0).at[-1].set(1)), 0, 1)
    gains = jnp.diff(sums, prepend=sums[:1], append=sums[-1:])
    slopes = jnp.clip(p, 0, 3 * jnp.minimum(gains[:-1], gains[1:]))
    return Cumulative(sums, slopes, jnp.asarray(first), jnp.asarray(step))


def running_maximum(values: Array) -> Array:
    """`lax.cummax` by way of an index, which makes its derivative one gather."""
    fixed = lax.stop_gradient(values)
    return values[lax.cummax(jnp.where(fixed >= lax.cummax(fixed), jnp.arange(values.size), 0))]
