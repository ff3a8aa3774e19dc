"""The running maximum of the tilted potential W = V − F·x, and the wells that lie under it.

Picture the wells filled with water up to the running maximum. A cell has at most one *top*, at
which W can rise out of the water, and one *shore*, where it goes under again to the right.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from vrjax.numerics.guards import snap
from vrjax.numerics.polynomials import derivative, value
from vrjax.numerics.roots import falling_root, last_step, parabola_root
from vrjax.numerics.schedule import skip_unless
from vrjax.reflection.cells import Cell, Cells, crest

# A panel keeps its digits while the well does not close within this many spans past its far end.
_CLEARANCE = 0.2


class Barrier(NamedTuple):
    """The highest point of W to the right of a knot: V there, and its distance from the knot.

    Kept apart, the two give the small differences in W between equal tops without cancellation.
    """

    height: Array
    distance: Array


class Panel(NamedTuple):
    """Part of a well, from t = `anchor` to `anchor` + `span`, in one cell.

    The well is shallowest at the anchor. A fraction s of the span from there, it is about
    gap + slope·s + bend·s² deep.
    """

    anchor: Array
    span: Array
    gap: Array
    slope: Array
    bend: Array
    level: Array  # The W of the well's barrier, with x measured from the cell's centre,
    barrier: Array  # and its t, which may lie far beyond the cell.
    own: Array  # Whether that is the top of this cell.
    rippled: Array


class Top(NamedTuple):
    """The only point of a cell at which W can first rise above the barrier."""

    t: Array
    height: Array  # V
    slope: Array  # dW/dt
    curvature: Array  # half of d²W/dt²


class Crossing(NamedTuple):
    """Where the barrier at a cell's left knot comes from. If from neither, it has not changed."""

    top: Array  # The t of the cell's top,
    emerges: Array  # whether that is above the barrier on the right,
    walled: Array  # and whether the cell's rim is above both.


def no_barrier(cells: Cells, force: Array) -> Barrier:
    """A barrier below every point, from which to start a sweep."""
    zero = jnp.zeros_like(force + cells.highest)
    return Barrier(zero + lax.stop_gradient(cells.highest - 2 * cells.depth), zero)


def find_top(cell: Cell, force: Array, known: Array | None = None) -> Top:
    """The crest of W in a cell, or else the left end. A t that is `known` is not sought again."""
    zero, tilt = jnp.zeros_like(force), force * cell.half_width
    height, slope, second, _ = cell.ends[0]
    rises = cell.concave & (slope > 0)

    def at_left_end() -> Top:
        return Top(zero - 1, zero + height, slope - tilt, zero + second / 2)

    def at_crest() -> Top:
        t = jnp.where(rises, crest(cell.coefficients, tilt, known), -1)
        end_slope = jnp.where(t < 0, slope, cell.ends[1, 1]) - tilt
        curvature = value(derivative(derivative(cell.coefficients)), t) / 2
        top_height = jnp.where(rises, value(cell.coefficients, t), height)
        return Top(t, top_height, jnp.where(abs(t) < 1, 0, end_slope), curvature)

    return skip_unless(rises, at_crest, at_left_end)


def cross_cell(
    cell: Cell, top: Top, barrier: Barrier, force: Array, tolerance: Array
) -> tuple[Barrier, Crossing]:
    """Carry the barrier from a cell's right knot to its left."""
    half_width = cell.half_width
    # A tie goes to the left, which is the way that a small force would break it.
    emerges = _depth(barrier, top.height, half_width * (1 - top.t), force, tolerance) <= 0
    height = jnp.where(emerges, top.height, barrier.height)
    distance = jnp.where(emerges, half_width * (1 + top.t), barrier.distance + 2 * half_width)
    walled = _depth(Barrier(height, distance), cell.rim, 0, force, tolerance) < 0
    crossed = Barrier(jnp.where(walled, cell.rim, height), jnp.where(walled, 0, distance))
    return crossed, Crossing(top.t, emerges, walled)


def find_wells(
    cell: Cell, top: Top, barrier: Barrier, force: Array, tolerance: Array, known: Array | None
) -> tuple[Callable[[Array], Panel], Array]:
    """The wells in a cell, under the barrier at its right knot, and the t of its shore.

    They are two panels, of which either may be empty. In a concave cell they lie on either side
    of the top. In a convex one they share one well, in halves if both of its ends are shallow.
    """
    half_width, concave = cell.half_width, cell.concave
    tilt = force * half_width
    top_depth = _depth(barrier, top.height, half_width * (1 - top.t), force, tolerance)
    end_depth = _depth(barrier, cell.ends[1, 0], 0, force, tolerance)
    end_slope = cell.ends[1, 1] - tilt

    emerges = top_depth <= 0
    dry = emerges & (end_depth <= 0) & (end_slope <= 0)
    # Where W only touches the level, the shore is the top itself, and must move with it.
    crosses = emerges & ~dry & ((top_depth < 0) | (top.slope < 0))
    shore, shore_slope = skip_unless(
        crosses.any(),
        lambda: _shore(cell, tilt, top, jnp.where(crosses, -top_depth, 0), known),
        lambda: (top.t, top.slope),
    )
    shore = jnp.where(dry, 1, shore)
    width = 1 - shore
    shallow_end = ~concave & (end_depth <= _CLEARANCE * width * end_slope)
    shallow_shore = emerges | (top_depth <= -_CLEARANCE * width * shore_slope)
    by_end = jnp.where(shallow_end, jnp.where(shallow_shore, width / 2, width), 0)

    def panel(leftward: Array) -> Panel:
        """From the shore rightward, or leftward from the top or from a convex cell's right end."""

        def pick(from_shore: Array, from_top: Array, from_end: ArrayLike) -> Array:
            return jnp.where(leftward, jnp.where(concave, from_top, from_end), from_shore)

        span = pick(width - by_end, -1 - top.t, -by_end)
        gap = pick(top_depth, top_depth, end_depth)
        own = leftward & concave & emerges
        return Panel(
            anchor=pick(shore, top.t, 1),
            span=span,
            gap=jnp.where(gap > 0, gap, 0),
            slope=-span * pick(shore_slope, top.slope, end_slope),
            bend=-top.curvature * span**2,
            level=top.height - tilt * top.t + jnp.where(own, 0, top_depth),
            barrier=jnp.where(own, top.t, 1 + barrier.distance / half_width),
            own=own,
            rippled=cell.rippled,
        )

    return panel, shore


def _depth(
    barrier: Barrier, height: Array, inside: ArrayLike, force: Array, tolerance: Array
) -> Array:
    """How far W is below a barrier, `inside` Å to the left of its knot, where V is `height`."""
    return snap(barrier.height - height, tolerance) - force * (barrier.distance + inside)


def _shore(
    cell: Cell, tilt: Array, top: Top, excess: Array, known: Array | None
) -> tuple[Array, Array]:
    """The t at which W has fallen by `excess` from the top, and dW/dt there."""
    offset = parabola_root(excess, top.slope, top.curvature)
    near = top.t + offset, top.slope + 2 * top.curvature * offset
    # Close to the top, W − level is all rounding error, and the parabola is exact.
    far = offset > last_step(offset.dtype)
    level, bracket = top.height - tilt * top.t - excess, (top.t, jnp.where(far, 1, top.t))
    t = falling_root(cell.coefficients, level, tilt, jnp.minimum(near[0], 1), *bracket, known)
    slope = value(derivative(cell.coefficients), t) - tilt
    return jnp.where(far, t, near[0]), jnp.where(far, slope, near[1])
