"""The gradient of ∫ √depth dx over the wells, in one sweep that keeps no intermediates.

    δ ∫ √depth dx = ∫ (δW(b) − δW(x))/(2√depth) dx

The second term belongs to the cell that holds x. The first is a *load*, ∫ dx/(2√depth), that the
well puts on its barrier b. A walk back to the right hands each load on until it gets there.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrjax.numerics.loops import plain_loop
from vrjax.numerics.polynomials import moments, powers
from vrjax.numerics.schedule import largest_in_batch, skip_unless
from vrjax.reflection.cells import Cell, Cells
from vrjax.reflection.panels import gains
from vrjax.reflection.sweep import Visit, sweep
from vrjax.reflection.wells import Crossing, Panel

_dot = partial(jnp.dot, precision=lax.Precision.HIGHEST)


def area_gradient(weight: Array, cells: Cells, force: Array) -> tuple[Cells, Array]:
    """The gradient of Σ weight·∫ √depth dx in the cells and in the forces."""

    def add(gradient: Any, index: Array, by_polynomial: Array, by_width: Any, by_tilt: Any) -> Any:
        (by_row, by_force), half_width = gradient, cells.row.half_width[index]
        by_row = by_row._replace(
            coefficients=by_row.coefficients.at[index].add(by_polynomial),
            half_width=by_row.half_width.at[index].add(by_width + jnp.sum(by_tilt * force)),
        )
        return by_row, by_force + by_tilt * half_width

    def over_wells(gathered: Any, visit: Visit) -> Any:
        (gradient, kept), cell = gathered, visit.cell
        over_panel = partial(_over_panel, jnp.where(visit.counts, weight, 0), cell, force)
        nothing = (jnp.zeros_like(cell.coefficients), jnp.zeros_like(cell.rim), zero), zero, zero
        by_shape, *loads = visit.add_panels(nothing, over_panel)
        place = jnp.where(visit.counts, visit.number, cells.capacity)
        kept = jax.tree.map(
            lambda x, new: x.at[place].set(new, mode="drop"), kept, (visit.crossing, *loads)
        )
        return add(gradient, visit.number, *by_shape), kept

    def over_barriers(step: Array, carry: Any) -> Any:
        (gradient, load), index = carry, (step + 1) % cells.count
        (top, emerges, walled), *loads = jax.tree.map(lambda x: x[index], kept)
        load, own, passed_on = (jnp.where(step < cells.count, x, 0) for x in (load, *loads))
        on_rim, load = jnp.where(walled, load, 0).sum(), jnp.where(walled, 0, load)
        arrives = emerges | (index == 0)
        on_top = own + jnp.where(arrives, load, 0)
        onward = passed_on + jnp.where(arrives, 0, load)
        polynomial = cells.row.coefficients[index]
        by_polynomial = skip_unless(
            jnp.any(on_top != 0),
            lambda: _dot(powers(top, polynomial.size), on_top),
            lambda: jnp.zeros_like(polynomial),
        )
        by_row, by_force = add(gradient, index, by_polynomial, 0, -load - on_top * top - onward)
        return (by_row._replace(rim=by_row.rim.at[index].add(on_rim)), by_force), onward

    by_cells, zero = jax.tree.map(jnp.zeros_like, (cells, force))
    blank = jnp.zeros_like(force, shape=(cells.capacity, *force.shape))
    kept = Crossing(blank, blank > 0, blank > 0), blank, blank
    gradient, kept = sweep(plain_loop, over_wells, ((by_cells.row, zero), kept), cells, force)
    # The walk back starts with what cell 0 passes on, and ends at that cell in the next period.
    start = gradient, kept[-1][0]
    (by_row, by_force), _ = lax.fori_loop(0, largest_in_batch(cells.count), over_barriers, start)
    return by_cells._replace(row=by_row), by_force


def _over_panel(weight: Array, cell: Cell, force: Array, panel: Panel) -> Any:
    """The gradient in polynomial, half width and tilt, and the loads on this top and beyond."""
    polynomial, tilt = cell.coefficients, force * cell.half_width
    step, gain = gains(polynomial, cell.half_width, tilt, panel)
    found = moments(gain, panel.anchor[None] + step, polynomial.size)
    load, by_tilt, by_polynomial = weight * found[0], weight * found[1], -_dot(found, weight)
    # Widening by a fraction does as much as deepening by twice that.
    deepening = jnp.sum(load * panel.level + by_tilt * tilt) + _dot(by_polynomial, polynomial)
    by_shape = by_polynomial, 2 * deepening / cell.half_width, by_tilt
    return by_shape, jnp.where(panel.own, load, 0), jnp.where(panel.own, 0, load)
