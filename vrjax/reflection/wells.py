"""The running maximum of the tilted potential W = V − F·x, and the wells that lie under it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from vrjax.numerics.guards import snap
from vrjax.numerics.polynomials import derivative, value
from vrjax.numerics.roots import falling_root, last_step, parabola_root
from vrjax.reflection.cells import Cell, Cells, crest


class Barrier(NamedTuple):
    """The highest point of W to the right of a knot: V there, and its distance from the knot.

    Kept apart, the two give the small differences in W between equal tops without cancellation.
    """

    height: Array
    distance: Array


class Panel(NamedTuple):
    """Part of a well, from t = `anchor` to `anchor` + `span`, in one cell.

    The well is shallowest at the anchor. A fraction s of the span from there, it is about
    gap + slope·s + bend·s² deep. `level` is the W of its barrier, with x measured from the
    cell's centre.
    """

    anchor: Array
    span: Array
    gap: Array
    slope: Array
    bend: Array
    level: Array


def no_barrier(cells: Cells, force: Array) -> Barrier:
    """A barrier below every point, from which to start a sweep."""
    zero = jnp.zeros_like(force + cells.highest)
    return Barrier(zero + lax.stop_gradient(cells.highest - 2 * cells.depth), zero)


def cross_cell(
    cell: Cell, barrier: Barrier, force: Array, tolerance: Array
) -> tuple[Barrier, tuple[Panel, Panel]]:
    """Carry the barrier from a cell's right knot to its left, and give the wells on the way.

    They are two panels, of which either may be empty. In a concave cell they lie on either side
    of the crest. In a convex one they are the two halves of one well if both of its ends can be
    shallow.
    """
    polynomial, half_width, concave = cell.coefficients, cell.half_width, cell.concave
    tilt = force * half_width

    def depth_at(t: ArrayLike, height: Array) -> Array:
        distance = barrier.distance + half_width * (1 - t)
        return snap(barrier.height - height, tolerance) - force * distance

    top, top_height, top_slope, top_curvature = _top(cell, tilt)
    top_depth = depth_at(top, top_height)
    end_depth, end_slope = depth_at(1, cell.ends[1, 0]), cell.ends[1, 1] - tilt
    level = top_height - tilt * top + top_depth

    # A tie goes to the left, which is the way that a small force would break it.
    emerges = top_depth <= 0
    dry = emerges & (end_depth <= 0) & (end_slope <= 0)
    # Where W only touches the level, the shore is the top itself, and must move with it.
    crosses = emerges & ~dry & ((top_depth < 0) | (top_slope < 0))
    excess, top_gap = jnp.where(crosses, -top_depth, 0), jnp.where(emerges, 0, top_depth)
    offset = parabola_root(excess, top_slope, top_curvature)
    # Close to the top, W − level is all rounding error, and the parabola is exact.
    far = offset > last_step(offset.dtype)

    def find_shore() -> tuple[Array, Array]:
        start, high = jnp.minimum(top + offset, 1), jnp.where(far, 1, top)
        root = falling_root(polynomial, level, tilt, start, top, high)
        return root, value(derivative(polynomial), root) - tilt

    root, root_slope = lax.cond(far.any(), find_shore, lambda: (offset, offset))
    shore = jnp.where(dry, 1, jnp.where(far, root, top + offset))
    shore_slope = jnp.where(far, root_slope, top_slope + 2 * top_curvature * offset)

    halved = ~concave & (cell.ends[1, 1] > 0)
    span = jnp.where(halved, (1 - shore) / 2, 1 - shore)
    rightward = Panel(shore, span, top_gap, -shore_slope * span, -top_curvature * span**2, level)
    span = jnp.where(concave, 1 + top, jnp.where(halved, span, 0))
    leftward = Panel(
        anchor=jnp.where(concave, top, 1),
        span=-span,
        gap=jnp.where(concave, top_gap, jnp.where(end_depth > 0, end_depth, 0)),
        slope=jnp.where(concave, top_slope, end_slope) * span,
        bend=-top_curvature * span**2,
        level=jnp.where(concave & emerges, top_height - tilt * top, level),
    )

    height = jnp.where(emerges, top_height, barrier.height)
    distance = jnp.where(emerges, half_width * (1 + top), barrier.distance + 2 * half_width)
    walled = snap(height - cell.rim, tolerance) - force * distance < 0
    barrier = Barrier(jnp.where(walled, cell.rim, height), jnp.where(walled, 0, distance))
    return barrier, (rightward, leftward)


def _top(cell: Cell, tilt: Array) -> tuple[Array, ...]:
    """The only t at which W can first rise above the barrier, and V, W′ and W″/2 there."""

    def at_crest() -> tuple[Array, ...]:
        t = crest(cell.coefficients, tilt)
        slope = jnp.where(t < 0, cell.ends[0, 1], cell.ends[1, 1]) - tilt
        curvature = value(derivative(derivative(cell.coefficients)), t) / 2
        return t, value(cell.coefficients, t), jnp.where(abs(t) < 1, 0, slope), curvature

    def at_left_end() -> tuple[Array, ...]:
        zero = jnp.zeros_like(tilt)
        return zero - 1, zero + cell.ends[0, 0], cell.ends[0, 1] - tilt, zero + cell.ends[0, 2] / 2

    return lax.cond(cell.concave & (cell.ends[0, 1] > 0), at_crest, at_left_end)
