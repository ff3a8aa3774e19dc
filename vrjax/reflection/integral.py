"""The running-maximum integral G(F) over the cells of one period."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from vrjax.numerics.arguments import nan_unless
from vrjax.numerics.guards import negligible, ratio, sqrt
from vrjax.numerics.loops import bounded_loop, map_in_chunks
from vrjax.numerics.polynomials import horner, response, value
from vrjax.numerics.quadrature import square_root_rule, total
from vrjax.reflection.cells import Cell, Cells
from vrjax.reflection.wells import Barrier, Panel, cross_cell, no_barrier

# Points swept at a time: few enough for a CPU's cache, and enough to share among its cores.
CHUNK = 4096


@jax.jit
def running_maximum_integral(cells: Cells, force: Array) -> Array:
    """G(F) in √eV, for forces in eV/Å that are not negative. NaN stays NaN.

    At F = 0 the slope is right only for a cusped top: a smooth one's is infinite.
    """
    reflects = force < cells.critical_force
    area = map_in_chunks(lambda chunk: _sweep(cells, chunk), jnp.where(reflects, force, 0), CHUNK)
    valid = cells.resolved & ~jnp.isnan(force)
    # The force itself stands in for a bad result, so that the slope there is NaN too.
    return nan_unless(valid, jnp.where(valid, jnp.where(reflects, area / cells.period, 0), force))


def _sweep(cells: Cells, force: Array) -> Array:
    """∫ √(running maximum − W) dx over one period, from right to left.

    No point to the right of the highest V can be higher in W. So a first visit to the cell that
    holds it finds the barrier which the period before it starts from.
    """

    def visit(item: tuple[Cell, Array], carry: tuple[Barrier, Array]) -> tuple[Barrier, Array]:
        (cell, counts), (barrier, area) = item, carry
        barrier, panels = cross_cell(cell, barrier, force, cells.tolerance)

        def add_area(area: Array, panel: Panel) -> tuple[Array, None]:
            operands = cell.coefficients, cell.half_width, force * cell.half_width, panel
            wet = counts & jnp.any(panel.span != 0)
            # With the checkpoint inside the branch, no array of nodes has to leave it.
            more = lax.cond(wet, jax.checkpoint(_area, prevent_cse=False), no_area, *operands)
            return area + more, None

        both = jax.tree.map(lambda *fields: jnp.stack(fields), *panels)
        return barrier, lax.scan(add_area, area, both)[0]

    def no_area(*_: Any) -> Array:
        return jnp.zeros_like(start.distance)

    def fetch(step: Array) -> tuple[Cell, Array]:
        return cells.cell(-step), (step > 0) & (step <= cells.count)

    start = no_barrier(cells, force)
    carry = start, no_area()
    return bounded_loop(visit, carry, cells.count + 1, cells.capacity + 1, fetch)[1]


def _nodes(polynomial: Array, panel: Panel, singular: bool) -> tuple[Array, Array, Array]:
    """The nodes as fractions of the span and in t, and their weights, along a new first axis."""
    anchor, span, gap, slope, bend, _ = panel
    slope = jnp.maximum(slope, 0)
    # Next to an inflection the cubic term takes the place of the bend.
    least = (gap + slope + jnp.maximum(-polynomial[2] * span**2, 0)) / 16
    scale = ratio(1, jnp.maximum(bend, least))
    constant, linear = gap * scale, slope * scale
    # At a barrier top there is no root to resolve, but the bend may be small: grade a little.
    constant = jnp.where(constant + linear > negligible(gap), constant, 0.01)
    # Crystals would do with 16. Ripples in the curvature put complex roots near a panel.
    order = (14 if singular else 24) if gap.dtype == jnp.float64 else 8
    s, weight = square_root_rule(constant, linear, order, singular=singular)
    return s, anchor[None] + span[None] * s, weight


@jax.custom_jvp
def _area(polynomial: Array, half_width: Array, tilt: Array, panel: Panel) -> Array:
    """∫ √(level − W) dx over a panel."""
    _, t, weight = _nodes(polynomial, panel, singular=False)
    depth = panel.level[None] + tilt[None] * t - value(polynomial, t)
    return half_width * abs(panel.span) * total(weight * sqrt(depth))


@partial(_area.defjvp, symbolic_zeros=True)
def _area_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # The ends of a panel move too, but there the integrand is zero or another panel takes over.
    polynomial, half_width, _, panel = primals
    d_polynomial, d_half_width, d_tilt, d_panel = tangents
    s, t, weight = _nodes(polynomial, panel, singular=True)
    anchor, span, gap, slope = (x[None] for x in panel[:4])
    # 1/√depth would magnify the cancellation in level − W, so expand about the anchor.
    root = sqrt(gap + s * (slope - s * span**2 * horner(polynomial, anchor, anchor, t)[2]))
    gain = ratio(weight, root)

    d_area = jnp.zeros_like(panel.span)
    if not isinstance(d_panel.level, SymbolicZero):
        d_area += d_panel.level * total(gain)
    if not isinstance(d_tilt, SymbolicZero):
        d_area += d_tilt * total(gain * t)
    if not isinstance(d_polynomial, SymbolicZero):
        d_area -= jnp.sum(gain * response(d_polynomial, t), axis=0)
    d_area = half_width / 2 * d_area
    if not isinstance(d_half_width, SymbolicZero):
        d_area += d_half_width * total(weight * root)
    return _area(*primals), abs(panel.span) * d_area
