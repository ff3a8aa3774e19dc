"""The running maximum of the tilted potential W = V − F·x, and the wells that lie under it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vrjax.numerics.guards import snap
from vrjax.numerics.polynomials import horner
from vrjax.numerics.roots import falling_root, last_step, parabola_root
from vrjax.reflection.cells import Cell, crest


class Barrier(NamedTuple):
    """The highest point of W to the right of a knot: V there, and its distance from the knot.

    Kept apart, the two give the small differences in W between equal tops without cancellation.
    """

    height: Array
    distance: Array


class Panel(NamedTuple):
    """Part of a well, from t = `anchor` to `anchor` + `span`, in one cell.

    The well is shallowest at the anchor, where it is `gap` deep and deepens by `slope` per span.
    `level` is the W of its barrier, for x measured from the cell's centre.
    """

    anchor: Array
    span: Array
    gap: Array
    slope: Array
    level: Array


def cross_cell(
    cell: Cell, barrier: Barrier, force: Array, tolerance: Array
) -> tuple[Barrier, tuple[Panel, Panel]]:
    """Carry the barrier from a cell's right knot to its left, and give the wells on the way.

    They are two panels, of which either may be empty. In a concave cell they lie on either side
    of the crest. In a convex one they are the two halves of one well, since both of its ends can
    be shallow.
    """
    polynomial, half_width, concave = cell.coefficients, cell.half_width, cell.concave
    tilt = force * half_width
    one = jnp.ones_like(tilt)

    def depth_at(t: Array, height: Array) -> Array:
        distance = barrier.distance + half_width * (1 - t)
        return snap(barrier.height - height, tolerance) - force * distance

    top = lax.cond(concave, crest, lambda *_: -one, polynomial, tilt)
    top_height, top_slope, top_curvature = horner(polynomial, top, top, top)
    top_slope = jnp.where(abs(top) < 1, 0, top_slope - tilt)
    top_depth = depth_at(top, top_height)
    end_height, end_slope = horner(polynomial, 1.0, 1.0)
    end_depth, end_slope = depth_at(one, end_height), end_slope - tilt
    level = barrier.height - force * (barrier.distance + half_width)

    # A tie goes to the left, which is the way that a small force would break it.
    emerges = top_depth <= 0
    dry = emerges & (end_depth <= 0) & (end_slope <= 0)
    # Close to the top, W − level is all rounding error and the parabola is exact.
    offset = parabola_root(-top_depth, top_slope, top_curvature)
    far = emerges & ~dry & (offset > last_step(offset.dtype))
    root = falling_root(
        polynomial, level, tilt, jnp.minimum(top + offset, 1), top, jnp.where(far, 1, top)
    )
    shore = jnp.where(far, root, jnp.where(dry, 1, jnp.where(emerges, top + offset, top)))

    top_gap = jnp.where(emerges, 0, top_depth)
    span = (1 - shore) * jnp.where(concave, 1, 0.5).astype(one.dtype)
    shore_slope = jnp.where(emerges, horner(polynomial, shore, shore)[1] - tilt, top_slope)
    shore_slope = jnp.where(emerges & (offset == 0), top_slope, shore_slope)
    rightward = Panel(shore, span, top_gap, -shore_slope * span, level)
    leftward = Panel(
        anchor=jnp.where(concave, top, 1),
        span=jnp.where(concave, -1 - top, -span),
        gap=jnp.where(concave, top_gap, jnp.where(end_depth > 0, end_depth, 0)),
        slope=jnp.where(concave, top_slope * (1 + top), end_slope * span),
        level=jnp.where(concave & emerges, top_height - tilt * top, level),
    )

    height = jnp.where(emerges, top_height, barrier.height)
    distance = jnp.where(emerges, half_width * (1 + top), barrier.distance + 2 * half_width)
    walled = snap(height - cell.rim, tolerance) - force * distance < 0
    barrier = Barrier(jnp.where(walled, cell.rim, height), jnp.where(walled, 0, distance))
    return barrier, (rightward, leftward)
