"""One particle's way out through all the planes, summed with the Hurwitz zeta function.

Each period lowers W = V − F·x by one step, F·d. So the time spent in all the periods beyond a
point is an integral over one of them, of ζ(1/2, (E⊥ − W)/step). Energies here are measured from
the datum of the cells.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vrjax.numerics.guards import negligible, ratio
from vrjax.numerics.loops import searching_loop
from vrjax.numerics.polynomials import horner, value
from vrjax.numerics.quadrature import square_root_rule, total
from vrjax.numerics.roots import falling_root, parabola_root
from vrjax.numerics.zeta import zeta_half
from vrjax.reflection.cells import Cell, Cells, crest

NODES = 24


class Passage(NamedTuple):
    reduced_angle: Array  # in √eV
    blocked: Array  # Whether the particle turns before it gets to where it was asked to start.


def passage(cells: Cells, force: Array, energy: Array, start: Array | None = None) -> Passage:
    """−(1/2d)·∫ √step·ζ(1/2, (E⊥ − W)/step) dx over the period that follows the turning point.

    With `start`, it is the period that follows that x instead. Either must lie in the row of
    cells. The arguments are vectors of one length, except that `force` may have length 1.
    """
    zero = jnp.zeros_like(energy + force * cells.period)
    given = cells, force, energy, start
    integral, turned = searching_loop(_visit, given, (zero, zero > 0), cells.count, cells.capacity)
    return Passage(-integral / (2 * cells.period), turned)


def _visit(number: Array, given: Any, carry: tuple[Array, Array], known: Any) -> Any:
    """Add one cell, counted from the right, to the integral."""
    (cells, force, energy, start), (integral, turned) = given, carry
    known_top, known_turn = known or (None, None)
    cell, step = cells.cell(-1 - number), force * cells.period
    centre, tilt = cell.left + cell.half_width, force * cell.half_width
    level = energy + force * centre
    top = _top(cell, tilt, known_top)

    first = jnp.full_like(level, -1)
    if start is not None:
        first = jnp.clip((start - centre) / cell.half_width, -1, 1)
    first = jnp.where(turned, 1, first)
    highest = jnp.maximum(top, first)
    turns, turning_point = _turning_point(cell, tilt, level, highest, first < 1, known_turn)

    # ζ(1/2, a) = 1/√a + ζ(1/2, a + 1). So the integral is that of 1/√a as far as the end of
    # the row, and that of ζ over the whole next row, in which every gap is one step wider.
    weight, gap = _nodes(
        cell,
        tilt[None],
        top[None],
        level=jnp.stack([level, level + step]),
        first=jnp.stack([jnp.where(turns, turning_point, first), jnp.full_like(first, -1)]),
        turns=jnp.stack([turns, jnp.zeros_like(turns)]),
    )
    steps = step[None, None]
    this_row = weight[:, :, 0] * steps * lax.rsqrt(gap[:, :, 0])
    next_row = weight[:, :, 1] * zeta_half(gap[:, :, 1], steps)
    integral += jnp.where(number < cells.count, total(this_row + next_row).sum(0), 0)

    walled = cell.rim + tilt > level
    if start is not None:
        walled &= start < cell.left
    turned |= (turns | walled) & (number < cells.count)
    return (integral, turned), (top, turning_point)


def peak(cell: Cell, force: Array) -> Array:
    """The highest W of the polynomial in a cell, or in each of a row of them."""
    tilt = force * cell.half_width
    top = _top(cell, tilt)
    return value(cell.coefficients.T, top) - force * cell.left - tilt * (1 + top)


def _top(cell: Cell, tilt: Array, known: Array | None = None) -> Array:
    """The t of a concave cell's crest, or of a convex one's left end."""
    return jnp.where(cell.concave, crest(cell.coefficients.T, tilt, known), -1)


def _turning_point(
    cell: Cell, tilt: Array, level: Array, top: Array, arrives: Array, known: Array | None = None
) -> tuple[Array, Array]:
    """Whether a particle that comes from the right turns before t = `top`, and the t where."""
    height, slope, curvature = horner(cell.coefficients, top, top, top)
    excess = height - tilt * top - level
    turns = arrives & (excess > 0)
    # Bounded even where it is not used: its powers would overflow, and make gradients NaN.
    guess = jnp.clip(top + parabola_root(excess, slope - tilt, curvature), top, 1)
    bracket = top, jnp.where(turns, 1, top)
    return turns, falling_root(cell.coefficients, level, tilt, guess, *bracket, known)


def _nodes(
    cell: Cell, tilt: Array, top: Array, level: Array, first: Array, turns: Array
) -> tuple[Array, Array]:
    """Weights in Å and gaps E⊥ − W for first ≤ t ≤ 1, along two new axes: node and panel.

    Each of the two panels runs away from a point where the gap is least: the crest of a concave
    cell, or an end of a convex one.
    """
    concave, top, middle = cell.concave, jnp.maximum(top, first), (first + 1) / 2
    anchor = jnp.stack([top, jnp.where(concave, top, 1)])
    width = jnp.stack(
        [jnp.where(concave, 1, middle) - top, anchor[1] - jnp.where(concave, first, middle)]
    )
    span = jnp.stack([width[0], -width[1]])
    height, slope, curvature = horner(cell.coefficients, anchor, anchor, anchor)
    gap = jnp.where(
        jnp.stack([turns, turns & concave]), 0, level[None] + tilt[None] * anchor - height
    )
    slope = (tilt[None] - slope) * span
    # A gap that narrows takes at least two panels to close, unless rounding has a say.
    gap = jnp.maximum(gap, jnp.maximum(-1.5 * slope, 0))

    # Only the nodes depend on these guards, and the sum hardly depends on the nodes.
    rising = jnp.maximum(slope, 0)
    scale = jnp.maximum(-(span**2) * curvature, (gap + rising) / 16)
    constant = jnp.where(scale > negligible(scale), ratio(gap, scale), 1)
    linear = jnp.maximum(ratio(rising, scale), jnp.finfo(gap.dtype).eps)
    s, weight = lax.stop_gradient(square_root_rule(constant, linear, NODES, singular=True))

    anchor, span = anchor[None], span[None]
    bend = -(span**2) * horner(cell.coefficients, anchor, anchor, anchor + span * s)[2]
    gaps = gap[None] + s * (slope[None] + s * bend)
    open_ = gaps > negligible(gaps)
    return jnp.where(open_, cell.half_width * width[None] * weight, 0), jnp.where(open_, gaps, 1)
