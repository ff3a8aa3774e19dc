"""The walk over one period, from right to left, that carries the running maximum of W."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from vrjax.numerics.schedule import add_up, skip_unless
from vrjax.reflection.cells import Cell, Cells
from vrjax.reflection.wells import Crossing, Panel, cross_cell, find_top, find_wells, no_barrier


class Visit(NamedTuple):
    """What a sweep finds in one cell."""

    number: Array  # The cell's place in the row.
    counts: Array  # Under `vmap`, a sweep goes on for as long as the longest one.
    cell: Cell
    force: Array
    crossing: Crossing
    panel: Callable[[Array], Panel]

    def add_panels(self, sums: Any, terms: Callable[[Panel], Any]) -> Any:
        """`sums` plus the `terms` of each panel that holds water."""

        def wet(leftward: Array) -> Array:
            return self.counts & jnp.any(self.panel(leftward).span != 0)

        return add_up(sums, lambda side: terms(self.panel(side)), jnp.array([False, True]), wet)


def sweep(
    loop: Callable[..., Any],
    gather: Callable[[Any, Visit], Any],
    gathered: Any,
    cells: Cells,
    force: Array,
) -> Any:
    """`gathered = gather(gathered, visit)` for each cell, ending with cell 0.

    That cell holds the highest V, and no point to the right of this can be higher in W. So its
    copy in the next period has the barrier to start from.
    """

    def visit(step: Array, given: Any, carry: Any, known: Any) -> Any:
        (cells, force, summit), (barrier, gathered) = given, carry
        known_top, known_shore = known or (None, None)
        index = (-1 - step) % cells.count
        cell = cells.cell(index)
        top = skip_unless(index > 0, lambda: find_top(cell, force, known_top), lambda: summit)
        where = cell, top, barrier, force, cells.tolerance
        (panel, shore), (crossed, crossing) = find_wells(*where, known_shore), cross_cell(*where)
        found = Visit(index, step < cells.count, cell, force, crossing, panel)
        return (crossed, gather(gathered, found)), (top.t, shore)

    first = cells.cell(jnp.array(0))
    summit = find_top(first, force)
    barrier, _ = cross_cell(first, summit, no_barrier(cells, force), force, cells.tolerance)
    return loop(visit, (cells, force, summit), (barrier, gathered), cells.count, cells.capacity)[1]
