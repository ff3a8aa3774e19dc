"""The reduced angle over one step F·d of transverse energy, in branches on which it is smooth.

A branch holds the energies that turn in one cell, or at one wall. Every singularity of the angle
is at the end of one, so nodes that crowd doubly exponentially to both ends resolve them all.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn

from vrjax.coherent.passage import passage, peak
from vrjax.numerics.guards import ratio
from vrjax.reflection.cells import Cells


class Branches(NamedTuple):
    """One branch to a row. The spare rows come last, and are zero."""

    probability: Array
    reduced_angle: Array  # in √eV, at evenly spaced y from −1 to 1


class Segments(NamedTuple):
    """A distribution as many short segments, each with its probability spread evenly over it."""

    start: Array
    stop: Array
    probability: Array


def trace_branches(cells: Cells, force: Array, nodes: int) -> Branches:
    """The angles at `nodes` energies on each branch, for one force. Forward mode only."""
    floor, width = _energy_ranges(cells, force)
    # Where two cells meet, rounding leaves slivers that are not worth a branch.
    step = force * cells.period
    sliver = jnp.minimum(4 * cells.tolerance, jnp.finfo(step.dtype).eps ** 0.5 * step)
    present = (width > sliver) & (step > 0)
    # In a straight crystal all particles are alike, and any energy stands for them.
    count = jnp.maximum(present.sum(), 1)
    order = jnp.nonzero(present, size=present.size)[0]
    rows = jnp.arange(order.size)
    floor, width = floor[order], jnp.where(rows < count, width[order], 0)
    probability = jnp.where(present.any(), ratio(width, width.sum()), jnp.where(rows == 0, 1, 0))
    fraction = nn.sigmoid(_logit(jnp.linspace(-1, 1, nodes, dtype=floor.dtype)))

    def fill(row: Array, angles: Array) -> Array:
        found = passage(cells, force[None], floor[row] + width[row] * fraction).reduced_angle
        return angles.at[row].set(found)

    blank = jnp.zeros_like(floor, shape=(order.size, nodes))
    return Branches(probability, lax.fori_loop(0, count, fill, blank))


def variance(branches: Branches) -> Array:
    """Of the reduced angle, in eV, by the tanh-sinh rule."""
    angles = branches.reduced_angle
    y = jnp.linspace(-1, 1, angles.shape[-1], dtype=angles.dtype)
    weight = jnp.cosh(_reach(y) * y) / jnp.cosh(_logit(y) / 2) ** 2
    weight = branches.probability[:, None] * (weight / weight.sum())[None]
    return jnp.sum(weight * (angles - jnp.sum(weight * angles)) ** 2)


def refine(branches: Branches, segments: int) -> Segments:
    """About that many segments, shared equally among the branches, by cubic interpolation."""
    angles, count = branches.reduced_angle, jnp.sum(branches.probability > 0)
    each = segments // count
    row, place = jnp.divmod(jnp.arange(segments), each)
    ends = jnp.stack([place, place + 1]).astype(angles.dtype) / each.astype(angles.dtype)
    # The outermost segments take the tails that lie beyond the last nodes.
    below = jnp.where((ends > 0) & (ends < 1), nn.sigmoid(_logit(2 * ends - 1)), ends)
    weight = jnp.where(row < count, branches.probability[row], 0)

    position = ends * (angles.shape[-1] - 1)
    node = jnp.clip(jnp.floor(position), 1, angles.shape[-1] - 3)
    t, row = position - node, jnp.minimum(row, count - 1)[None]
    a, b, c, d = (angles[row, node.astype(row.dtype) + k] for k in (-1, 0, 1, 2))
    cubic = b + t * (c - b + (t - 1) / 2 * (a - 2 * b + c + (t + 1) / 3 * (d - a + 3 * (b - c))))
    return Segments(cubic[0], cubic[1], weight * jnp.maximum(below[1] - below[0], 0))


def _energy_ranges(cells: Cells, force: Array) -> tuple[Array, Array]:
    """The lowest energy that turns at each wall and in each cell, and the range that does."""
    row = cells.row
    peaks = jnp.stack([row.rim - force * row.left, peak(row, force)], axis=-1)
    peaks = jnp.where((jnp.arange(cells.capacity) < cells.count)[:, None], peaks, -jnp.inf)
    # The summit is in cell 0, so the next period has nothing higher than its own cell 0.
    heights = jnp.append(peaks, peaks[0].max() - force * cells.period)
    running = lax.cummax(heights, reverse=True)
    return running[1:], running[:-1] - running[1:]


def _logit(y: Array) -> Array:
    return 2 * jnp.sinh(_reach(y) * y)


def _reach(y: Array) -> float:
    """Stops the nodes eps^(3/4) short of each end, where the energy still has digits left."""
    return float(np.arcsinh(-0.75 * np.log(jnp.finfo(y.dtype).eps) / 2))
