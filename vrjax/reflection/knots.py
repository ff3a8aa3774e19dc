"""Where to cut a period, so that each piece is a convex or concave polynomial."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.numerics import chebyshev
from vrjax.numerics.guards import snap
from vrjax.numerics.polynomials import derivative
from vrjax.numerics.roots import falling_root
from vrjax.potentials.base import Potential

# The widths tried at each step, as fractions of the widest.
_TRIALS = 0.8 ** np.arange(12.0)
_CURVATURE_GRID = chebyshev.points(256)


class Resolution(NamedTuple):
    """What a cell's polynomial is held to."""

    degree: int
    error: float  # as a fraction of the well depth
    narrowest: float  # as a fraction of the stretch between two cusps


def resolution(dtype: Any) -> Resolution:
    """Few cells of high degree are faster than many of low degree, until rounding sets in."""
    return Resolution(24, 2e-13, 1e-6) if dtype == np.float64 else Resolution(12, 2e-6, 1e-4)


class Knots(NamedTuple):
    """The first `used` entries are pieces, left to right. There are none if the cut failed."""

    used: Array
    stretch: Array  # Which pair of consecutive edges the piece lies between,
    ends: Array  # and where it starts and stops, as fractions of that stretch.
    origin: Array  # How far to move the edges of a potential with no cusp, in periods.


class March(NamedTuple):
    """The state of `find_knots`: the next piece begins at the fraction `start` of `stretch`."""

    knots: Knots
    stretch: Array
    start: Array
    reach: Array  # The widest piece worth trying next, in Å.
    seeking_origin: Array
    steps: Array


def sample(potential: Potential, edges: Array, ends: Array, cusped: bool) -> Array:
    """V at the Chebyshev points of pieces that run between two fractions of their stretch."""
    t = chebyshev.points(resolution(edges.dtype).degree).astype(edges.dtype)
    x = between(edges, between(ends, jnp.broadcast_to((t + 1) / 2, (*ends.shape[:-1], t.size))))
    if cusped:
        # A piece needs the limit of V from its own side of a jump.
        margin = 4 * jnp.finfo(x.dtype).eps * (abs(edges).max(-1, keepdims=True) + potential.period)
        x = x + lax.stop_gradient(jnp.clip(x, edges[..., :1] + margin, edges[..., 1:] - margin) - x)
    return potential(x).astype(x.dtype)


def between(pair: Array, fraction: Array) -> Array:
    """The points that far from `pair[..., 0]` to `pair[..., 1]`, exact at both ends."""
    return pair[..., :1] * (1 - fraction) + pair[..., 1:] * fraction


def find_knots(potential: Potential, edges: Array, cusped: bool, noise: Array) -> Knots:
    """March across the stretches between `edges`, taking the widest piece that will do.

    A piece will do if its Chebyshev series falls below `noise` and it has no inflection.
    Nothing here is differentiable, and nothing need be: no result depends on where the knots are.
    """
    capacity = potential._cell_capacity
    period = edges[-1] - edges[0]
    widest = potential._widest_cell * period
    eps = jnp.finfo(edges.dtype).eps

    def unfinished(march: March) -> Array:
        room = (march.knots.used < capacity) & (march.steps < 4 * capacity)
        # Pieces that shrink for ever would pass a cusp that is not listed, with a wrong slope.
        least = resolution(edges.dtype).narrowest * jnp.diff(edges)[march.stretch]
        return (march.stretch < edges.size - 1) & room & (march.reach > least)

    def advance(march: March) -> March:
        knots, stretch, start = march.knots, march.stretch, march.start
        pair = lax.dynamic_slice_in_dim(edges, stretch, 2) + knots.origin * period
        length = pair[1] - pair[0]
        empty = length < 32 * eps * period  # A cusp that is listed twice.

        # An equal share of what is left, so that the last piece is no sliver.
        share = 1 / jnp.ceil((1 - start) * length / march.reach - 1e-3).clip(1)
        stops = between(jnp.append(start, 1), share * _TRIALS.astype(share.dtype))
        ends = jnp.stack([jnp.full_like(stops, start), stops], axis=-1)
        samples = sample(potential, pair[None], ends, cusped)
        series = chebyshev.interpolate(samples - samples[:, :1])
        rough = ~(abs(series[:, -3:]).max(-1) <= noise)
        # A wide piece can look smooth by missing a feature that a narrower one sees.
        choice = jnp.max(jnp.where(rough, jnp.arange(1, _TRIALS.size + 1), 0))
        found = (choice < _TRIALS.size) & ~empty
        choice = jnp.minimum(choice, _TRIALS.size - 1)

        # `noise` is a bound, and a typical term is well below it.
        inflection = _first_inflection(series[choice], noise / 8)
        stop = between(ends[choice], (inflection[None] + 1) / 2)[0]
        # x = 0 is often a barrier top, the one place where a knot would spoil second derivatives.
        restart = found & march.seeking_origin & (inflection < 1)
        onward = empty | (found & (stop >= 1) & ~restart)
        knots = Knots(
            used=jnp.where(restart, 0, jnp.where(found, knots.used + 1, knots.used)),
            stretch=knots.stretch.at[knots.used].set(stretch),
            ends=knots.ends.at[knots.used].set(jnp.stack([start, stop])),
            origin=jnp.where(restart, stop - jnp.round(stop + 0.5), knots.origin),
        )
        reach = (stops[choice] - start) * length * jnp.where(found, 4, 1)
        return March(
            knots,
            stretch=jnp.where(onward, stretch + 1, stretch),
            start=jnp.where(restart | onward, 0, jnp.where(found, stop, start)),
            reach=jnp.where(onward, widest, jnp.minimum(reach, widest)),
            seeking_origin=march.seeking_origin & ~restart,
            steps=march.steps + 1,
        )

    # Derived from the potential, so that under shard_map the carry varies over the same axes.
    zero = jnp.zeros_like(noise)
    none = zero.astype(int)
    knots = Knots(none, none + jnp.zeros(capacity, int), zero + jnp.zeros((capacity, 2)), zero)
    march = March(knots, none, zero, widest + zero, (none == 0) & (not cusped), none)
    march = lax.while_loop(unfinished, advance, march)
    finished = march.stretch == edges.size - 1
    return march.knots._replace(used=jnp.where(finished, march.knots.used, 0))


def _first_inflection(series: Array, noise: Array) -> Array:
    """The first t at which the curvature changes sign by more than noise can explain, or 1."""
    degree = series.size - 1
    grid = jnp.asarray(_CURVATURE_GRID, series.dtype)
    curvature = chebyshev.evaluate(series, _CURVATURE_GRID, derivative=2)
    # Differentiating twice magnifies the noise, most of all at the ends.
    gain = degree**2 / np.maximum(1 - _CURVATURE_GRID**2, 3 / degree**2)
    sign = jnp.sign(snap(curvature, noise * gain.astype(series.dtype)))
    first_sign = sign[jnp.argmax(sign != 0)]
    turned = sign * first_sign < 0
    after = jnp.argmax(turned)
    index = jnp.arange(grid.size)
    before = jnp.max(jnp.where((sign == first_sign) & (index < after), index, 0))

    falling = first_sign * derivative(derivative(chebyshev.to_powers(series)))
    low, high, zero = grid[before], grid[after], jnp.zeros_like(noise)
    root = falling_root(falling, zero, zero, (low + high) / 2, low, high)
    return jnp.where(turned.any(), root, 1)
