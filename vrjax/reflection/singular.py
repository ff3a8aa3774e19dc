"""The forces at which a well splits in two or vanishes. G(F) is singular at each."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrjax.numerics.guards import ratio
from vrjax.numerics.loops import searching_loop
from vrjax.reflection.cells import Cells, steepest_slopes
from vrjax.reflection.wells import Barrier, cross_cell, find_top, no_barrier


class SingularForces(NamedTuple):
    """Forces in eV/Å, rising, with NaN after the last. Each array has one entry per cell."""

    splits: Array
    vanishes: Array


class Knot(NamedTuple):
    """What V does at a knot."""

    wall: Array  # It jumps up, if only to come down again.
    drop: Array  # It jumps down.
    kink: Array  # The sign of the jump in V′, or 0.
    arriving_slope: Array
    after_concave: Array


@jax.jit
def singular_forces(cells: Cells) -> SingularForces:
    """Every force at which a well splits, and every one at which a well vanishes."""
    found = _splits(cells), vanishing_wells(cells)
    return SingularForces(*(jnp.sort(jnp.where(valid, f, jnp.nan)) for f, valid in found))


def vanishing_wells(cells: Cells) -> tuple[Array, Array]:
    """Each cell's steepest slope, and whether a well shrinks to nothing at that force."""
    row, force = cells.row, steepest_slopes(cells.row)
    left, right = _knots(cells)
    peaks_left = left.drop | (left.kink > 0) | ((left.kink == 0) & ~left.after_concave)
    peaks_right = right.drop | (right.kink < 0)
    is_peak = jnp.where(row.concave, peaks_left & ~left.wall, peaks_right & ~right.wall)

    barrier, _ = _barriers(lax.stop_gradient(cells), lax.stop_gradient(jnp.maximum(force, 0)))
    height = jnp.where(row.concave, row.ends[:, 0, 0], row.ends[:, 1, 0])
    distance = barrier.distance + jnp.where(row.concave, 2 * row.half_width, 0)
    exposed = barrier.height - height - force * distance <= cells.tolerance
    return force, cells.distinct & is_peak & exposed & (force * row.half_width > cells.tolerance)


def _knots(cells: Cells) -> tuple[Knot, Knot]:
    """The left and the right knot of each cell."""
    row, previous = cells.row, jax.vmap(cells.cell)(jnp.arange(cells.capacity) - 1)
    arriving = previous.ends[:, 1, 1] / previous.half_width
    turn = row.ends[:, 0, 1] / row.half_width - arriving
    noise = cells.tolerance * row.coefficients.shape[-1] ** 2
    left = Knot(
        wall=row.rim > previous.ends[:, 1, 0] + cells.tolerance,
        drop=row.rim > row.ends[:, 0, 0] + cells.tolerance,
        kink=jnp.where(
            abs(turn) * jnp.minimum(row.half_width, previous.half_width) > noise, jnp.sign(turn), 0
        ),
        arriving_slope=arriving,
        after_concave=previous.concave,
    )
    return left, jax.tree.map(lambda x: x[(jnp.arange(cells.capacity) + 1) % cells.count], left)


def _barriers(cells: Cells, force: Array) -> tuple[Barrier, Barrier]:
    """The barrier at the right and at the left knot of each cell, each cell with its own force."""

    def visit(step: Array, given: tuple[Cells, Array], carry: Any, known: Array | None) -> Any:
        (cells, force), (barrier, *kept) = given, carry
        cell = cells.cell(-step)
        top = find_top(cell, force, known)
        crossed, _ = cross_cell(cell, top, barrier, force, cells.tolerance)
        own = jnp.arange(cells.capacity) == cells.count - step
        kept = jax.tree.map(lambda *x: jnp.where(own, *x), [barrier, crossed], kept)
        return (crossed, *kept), top.t

    start = (no_barrier(cells, force),) * 3
    _, right, left = searching_loop(
        visit, (cells, force), start, cells.count + 1, cells.capacity + 1
    )
    return right, left


def _splits(cells: Cells) -> tuple[Array, Array]:
    """The force at which each cell's top rises above its barrier, and whether that is a split."""
    frozen = lax.stop_gradient(cells)

    def bisect(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        before, after = _barriers(frozen, frozen.force_at(middle))
        emerged = after.distance < before.distance + 2 * frozen.row.half_width
        return jnp.where(emerged, low, middle), jnp.where(emerged, middle, high)

    zero = jnp.zeros_like(frozen.row.rim)
    # Stopping short of the last bits leaves `high` clear of the rounding in the comparison.
    low, high = lax.fori_loop(0, jnp.finfo(zero.dtype).nmant * 3 // 4, bisect, (zero, zero + 1))
    inside = (low > 0) & (high < 1)
    found = frozen.force_at(jnp.where(inside, high, 0.5))

    def common_tangent(force: Array, _: None) -> tuple[Array, tuple[Barrier, Barrier]]:
        # The force keeps the value just found, so that the same two tops are chosen.
        before, after = _barriers(cells, found + (force - lax.stop_gradient(force)))
        apart = before.distance + 2 * cells.row.half_width - after.distance
        return ratio(before.height - after.height, apart), (before, after)

    # This is Newton's step: each one doubles the digits, and the orders of derivative, that hold.
    force, tops = lax.scan(common_tangent, found, length=2)
    before, after = jax.tree.map(lambda x: x[0], tops)

    left, right = _knots(cells)
    is_top = (after.distance > 0) | left.wall | ((left.kink < 0) & (left.arriving_slope > force))
    following = jax.vmap(cells.cell)(jnp.arange(cells.capacity) + 1)
    same_arc = following.concave & (right.kink <= 0) & (before.distance <= 2 * following.half_width)
    # A top that slides in from the right is no new top.
    slides_in = cells.row.concave & ~right.wall & ((before.distance == 0) | same_arc)
    return force, cells.distinct & inside & is_top & ~slides_in
