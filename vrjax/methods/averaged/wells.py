"""How much of a period lies at each depth below its barrier.

The averaged equation knows x only through Q(x) and the densities there. So it needs no orbits, only
these weights. They are exact integrals over a spline of W, which keeps their derivatives smooth.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.matter.medium import Medium
from vrjax.methods.averaged.levels import DEPTHS
from vrjax.methods.averaged.linear import contract
from vrjax.numerics.arguments import as_float

SHALLOWEST = 1e-6  # Without a well, the trapped levels span this and stay empty.
_FLAT = 1e-9  # A slope in one interval that counts as none.


class Wells(NamedTuple):
    """A period holds one well for each of its atomic planes. Either may be empty."""

    depth: Array  # of the deepest
    # By what is counted (length, nuclei, electrons), well, and step of Q. The last is the slope.
    weights: Array
    sills: Array  # Q at the borders between the wells. Orbits above one visit both.


class _Pieces(NamedTuple):
    """Parabolas on which W is monotonic. Slopes are magnitudes, per interval."""

    length: Array  # in intervals
    low: Array  # Q at the lower end
    rise: Array
    low_slope: Array
    high_slope: Array

    def below(self, level: Array) -> tuple[Array, Array]:
        """The length on which Q < `level`, and the integral of `level` − Q over it."""
        height = level - self.low
        whole, partly = height >= self.rise, (height > 0) & (height < self.rise)
        share = jnp.where(partly, height / jnp.where(partly, self.rise, 1), whole)
        slope = jnp.sqrt((1 - share) * self.low_slope**2 + share * self.high_slope**2)
        length = self.length * share * (self.low_slope + self.high_slope) / (self.low_slope + slope)
        cover = jnp.where(whole, height - self.rise, 0)
        return length, length * (cover + length * (2 * slope + self.low_slope) / 6)


def find_wells(medium: Medium, curvature: Array, planes: tuple[float, ...]) -> Wells:
    """`planes` are the positions of the atomic planes, on eighths of the period."""
    count = max(8 * -(-3 * medium.potential.size // 8), 96)
    middles = (np.arange(count) + 0.5) / count
    # With this correction, the quadratic spline of these points passes through U.
    control = medium.potential_at(middles) - medium.potential_at(middles, 2) / (8 * count**2)
    pieces, at_edges = _cut_into_pieces(control, curvature)
    depth = jnp.maximum(-pieces.low.min(), SHALLOWEST)

    # The barriers are the planes for a positive charge, and the gaps between for a negative one.
    on_planes = np.sort(np.round(count * np.array(planes)).astype(int) % count)
    in_gaps = np.sort((on_planes + np.append(on_planes[1:], on_planes[0] + count)) // 2 % count)
    positive = control[on_planes].sum() > control[in_gaps].sum()
    borders = jnp.where(positive, on_planes, in_gaps)
    well = (np.arange(count)[None] >= borders[:, None]).sum(0) % len(planes)
    counted = jnp.concatenate([jnp.ones((1, count)), medium.densities_at(middles)]) / count
    counted = counted[:, None] * (well[None] == np.arange(len(planes))[:, None])[None]

    levels = -depth * as_float(DEPTHS)
    stacked = _Pieces(*(x[None] for x in pieces))
    integrals = stacked.below(levels[1:, None])[1]
    within = jnp.concatenate([integrals, pieces.below(levels[-1])[0][None]])
    sums = contract("kwx,lx->kwl", jnp.repeat(counted, 2, -1), within)
    # Second differences of the integral share each x between the two nearest steps.
    between = jnp.diff(sums[..., :-1], prepend=0) / jnp.diff(levels)[None, None]
    below = jnp.concatenate([between, sums[..., -1:], counted.sum(-1, keepdims=True)], axis=-1)
    return Wells(depth, jnp.diff(below, prepend=0), at_edges[borders])


def _cut_into_pieces(control: Array, curvature: Array) -> tuple[_Pieces, Array]:
    """Two pieces to an interval, parted where W turns, and Q at the intervals' left edges."""
    count, before = control.size, jnp.roll(control, 1)
    left = (before + control) / 2 - curvature * as_float(np.arange(count) / count)
    left_slope = control - before - curvature / count
    right_slope = jnp.roll(left_slope, -1)
    turns = (left_slope > 0) != (right_slope > 0)
    part = jnp.where(turns, left_slope / jnp.where(turns, left_slope - right_slope, 1), 0.5)
    inner_slope = left_slope + part * (right_slope - left_slope)
    inner = left + part * (left_slope + inner_slope) / 2

    def in_turn(first: Array, second: Array) -> Array:
        return jnp.stack([first, second], axis=1).ravel()

    start, start_slope = in_turn(left, inner), abs(in_turn(left_slope, inner_slope)) + _FLAT
    end, end_slope = jnp.append(start[1:], left[0] - curvature), jnp.roll(start_slope, -1)
    barrier = jnp.maximum(lax.cummax(end, reverse=True), start.max() - curvature)
    rising = end > start
    pieces = _Pieces(
        length=in_turn(part, 1 - part),
        low=jnp.where(rising, start, end) - barrier,
        rise=abs(end - start),
        low_slope=jnp.where(rising, start_slope, end_slope),
        high_slope=jnp.where(rising, end_slope, start_slope),
    )
    return pieces, jnp.minimum(start - barrier, 0)[::2]
