"""The reduced angle and its slope, as integrals over the wells of one period.

    G(F) = (1/d)·∫ √depth dx        G′(F) = −(1/2d)·∫ (b − x)/√depth dx

Here b is the barrier that ends the well on the right, and depth = W(b) − W(x).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from vrjax.numerics.arguments import nan_unless
from vrjax.numerics.derivatives import with_quick_derivatives
from vrjax.numerics.loops import plain_loop, searching_loop
from vrjax.numerics.schedule import in_chunks
from vrjax.reflection.cells import Cells
from vrjax.reflection.gradient import area_gradient
from vrjax.reflection.panels import area, area_slope
from vrjax.reflection.sweep import Visit, sweep
from vrjax.reflection.wells import Panel

OverPanel = Callable[[Array, Array, Array, Panel], Array]


@jax.jit
def running_maximum_integral(cells: Cells, force: Array) -> Array:
    """G(F) in √eV, for forces in eV/Å that are not negative. NaN stays NaN."""
    total_area = with_quick_derivatives(
        lambda cells, force: _over_wells([area], cells, force)[0],
        lambda cells, force: _over_wells([area], cells, force, plain_loop)[0],
        area_gradient,
    )
    return _per_period(total_area, cells, force)


@jax.jit
def integral_and_slope(cells: Cells, force: Array) -> tuple[Array, Array]:
    """G(F) and G′(F). At F = 0 the slope is right only for a cusp: a smooth top's is infinite."""
    reduced, slope = _per_period(partial(_over_wells, [area, area_slope]), cells, force)
    return reduced, slope


def _per_period(integrate: Callable[[Cells, Array], Any], cells: Cells, force: Array) -> Any:
    """The integrals at any array of forces, divided by the period."""
    reflects = force < cells.critical_force
    valid = cells.resolved & ~jnp.isnan(force)

    def mean(integral: Array) -> Array:
        found = jnp.where(reflects, integral.reshape(force.shape) / cells.period, 0)
        # The force itself stands in for a bad result, so that the slope there is NaN too.
        return nan_unless(valid, jnp.where(valid, found, force))

    forces = jnp.where(reflects, force, jnp.zeros_like(cells.period)).ravel()
    # The cells take the type of their gradient: under shard_map, that varies as the forces do.
    zero = jnp.zeros_like(forces, shape=())
    varying = jax.tree.map(lambda x: x + zero if eqx.is_inexact_array(x) else x, cells)
    integrals = in_chunks(
        partial(integrate, varying),
        forces,
        cpu=4096,
        # A gradient keeps a few numbers for each point and each cell that there is room for.
        gpu=2**25 // max(cells.capacity, 32),
        alike=cells.fraction_of(forces),
    )
    return jax.tree.map(mean, integrals)


def _over_wells(
    integrals: list[OverPanel], cells: Cells, force: Array, loop: Any = searching_loop
) -> list[Array]:
    """The sum of each integral over all the panels of one period."""

    def add_cell(sums: list[Array], visit: Visit) -> list[Array]:
        cell = visit.cell
        shape = cell.coefficients, cell.half_width, visit.force * cell.half_width
        return visit.add_panels(
            sums, lambda panel: [jnp.where(visit.counts, f(*shape, panel), 0) for f in integrals]
        )

    return sweep(loop, add_cell, [jnp.zeros_like(force) for _ in integrals], cells, force)
