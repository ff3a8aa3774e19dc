"""The running-maximum integral G(F) over the cells of one period."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrjax.numerics.arguments import nan_unless
from vrjax.numerics.guards import negligible, ratio, sqrt
from vrjax.numerics.loops import bounded_loop, map_in_chunks
from vrjax.numerics.polynomials import horner, value
from vrjax.numerics.quadrature import square_root_rule
from vrjax.reflection.cells import Cells
from vrjax.reflection.wells import Barrier, Panel, cross_cell

CHUNK = 2048
NODES = 16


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


def with_slope(cells: Cells, force: Array) -> tuple[Array, Array]:
    """G(F) and G′(F)."""
    return jax.jvp(lambda f: running_maximum_integral(cells, f), (force,), (jnp.ones_like(force),))


def _sweep(cells: Cells, force: Array) -> Array:
    """∫ √(running maximum − W) dx over one period, from right to left.

    No point to the right of the highest V can be higher in W. So a first visit to the cell that
    holds it finds the barrier which the period before it starts from.
    """

    def visit(step: Array, carry: tuple[Barrier, Array]) -> tuple[Barrier, Array]:
        barrier, total = carry
        cell = cells.cell(-step)
        barrier, panels = cross_cell(cell, barrier, force, cells.tolerance)

        def add_area() -> Array:
            both = jax.tree.map(lambda *fields: jnp.stack(fields), *panels)
            tilt = jnp.broadcast_to(force * cell.half_width, both.gap.shape)
            area = _area(cell.coefficients, tilt, both).sum(0)
            return total + jnp.where(step <= cells.count, cell.half_width * area, 0)

        return barrier, lax.cond(step > 0, add_area, lambda: total)

    zero = jnp.zeros_like(force + cells.highest)
    below_all = Barrier(zero + lax.stop_gradient(cells.highest - 2 * cells.depth), zero)
    return bounded_loop(visit, (below_all, zero), cells.count + 1, cells.capacity + 1)[1]


def _nodes(polynomial: Array, panel: Panel) -> tuple[Array, Array, Array]:
    """The nodes t of a panel, their weights, and the depth of the well at each."""
    anchor, span, gap, slope, _ = panel

    def bend(t: Array) -> Array:
        return -(span**2) * horner(polynomial, anchor, anchor, t)[2]

    near, far = bend(anchor), bend(anchor + span)
    # At a barrier top the depth is s² times a factor, and it is the factor that may be small.
    at_top = (gap == 0) & (slope == 0)
    constant = jnp.where(at_top, near, gap)
    linear = jnp.maximum(jnp.where(at_top, far - near, slope), 0)
    scale = jnp.maximum(
        jnp.where(at_top, 0, near),
        (constant + linear + jnp.where(at_top, 0, jnp.maximum(far, 0))) / 16,
    )
    constant, linear = ratio(constant, scale), ratio(linear, scale)
    constant = jnp.where(constant + linear > negligible(gap), constant, 1)
    s, weight = square_root_rule(constant, linear, NODES)

    anchor, span, gap, slope = anchor[None], span[None], gap[None], slope[None]
    t = anchor + span * s
    return t, abs(span) * weight, gap + s * (slope + s * bend(t))


@jax.custom_jvp
def _area(polynomial: Array, tilt: Array, panel: Panel) -> Array:
    """∫ √(level − W) dt over a panel."""
    _, weight, depth = _nodes(polynomial, panel)
    return jnp.sum(weight * jnp.sqrt(jnp.maximum(depth, 0)), axis=0)


@_area.defjvp
def _area_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # The ends of a panel move too, but there the integrand is zero or another panel takes over.
    polynomial, _, panel = primals
    d_polynomial, d_tilt, d_panel = tangents
    t, weight, depth = _nodes(polynomial, panel)
    d_depth = d_panel.level[None] + d_tilt[None] * t - value(d_polynomial, t)
    return _area(*primals), jnp.sum(ratio(weight, 2 * sqrt(depth)) * d_depth, axis=0)
