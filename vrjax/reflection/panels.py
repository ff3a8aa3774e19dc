"""The integrals over one panel of a well, in which depth = level + tilt·t − V(t).

Each takes the cell's polynomial V(t), its half width dx/dt, and the tilt F·dx/dt.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from vrjax.numerics.guards import negligible, ratio, rsqrt, sqrt
from vrjax.numerics.polynomials import response, taylor, value
from vrjax.numerics.quadrature import square_root_rule, total
from vrjax.numerics.schedule import skip_unless, stored
from vrjax.reflection.wells import Panel

_ORDER, _FLOAT32_ORDER = 14, 8
_RIPPLED_ORDER = 24  # A ripple in the curvature puts complex roots near a panel.
_TAYLOR_TERMS = 6


@jax.custom_jvp
def area(polynomial: Array, half_width: Array, tilt: Array, panel: Panel) -> Array:
    """∫ √depth dx."""

    def by_rule(order: int) -> Array:
        s, weight = _nodes(polynomial, panel, order, singular=False)
        t = panel.anchor[None] + panel.span[None] * s
        depth = panel.level[None] + tilt[None] * t - value(polynomial, t)
        return half_width * abs(panel.span) * total(weight * sqrt(depth))

    return skip_unless(panel.rippled, partial(by_rule, _RIPPLED_ORDER), partial(by_rule, _ORDER))


def area_slope(polynomial: Array, half_width: Array, tilt: Array, panel: Panel) -> Array:
    """−(1/2)·∫ (b − x)/√depth dx."""
    step, gain = gains(polynomial, half_width, tilt, panel)
    return -half_width * total(gain * ((panel.barrier - panel.anchor)[None] - step))


@partial(area.defjvp, symbolic_zeros=True)
def _area_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """∫ δdepth/(2√depth) dx. The ends move too, but there depth = 0 or another panel takes over."""
    _, half_width, _, panel = primals
    d_polynomial, d_half_width, d_tilt, d_panel = tangents
    step, gain = gains(*primals)
    t, result = panel.anchor[None] + step, area(*primals)
    d_area = jnp.zeros_like(result)
    if not isinstance(d_panel.level, SymbolicZero):
        d_area += d_panel.level * total(gain)
    if not isinstance(d_tilt, SymbolicZero):
        d_area += d_tilt * total(gain * t)
    if not isinstance(d_polynomial, SymbolicZero):
        d_area -= jnp.sum(gain * response(d_polynomial, t), axis=0)
    if not isinstance(d_half_width, SymbolicZero):
        d_area += d_half_width / half_width * result
    return result, d_area


@jax.jit
def gains(polynomial: Array, half_width: Array, tilt: Array, panel: Panel) -> tuple[Array, Array]:
    """Nodes, as steps in t from the anchor, and their weights in ∫ … dx/(2√depth)."""
    # Without its first two terms, the polynomial loses fewer digits in a difference.
    curved, anchor = polynomial.at[:2].set(0), panel.anchor
    terms = stored(lambda: taylor(curved, anchor, _TAYLOR_TERMS), half_width)

    def at_nodes() -> tuple[Array, Array]:
        s, weight = _nodes(polynomial, panel, _ORDER, singular=True)
        step = panel.span[None] * s
        # Next to the anchor even that difference is rounding error, which 1/√depth would magnify.
        near = abs(step) < jnp.finfo(s.dtype).eps ** (1 / _TAYLOR_TERMS)
        by_series = panel.slope[None] * s - step**2 * value(terms[2:, None], step)
        rise = value(curved, anchor[None] + step) - terms[:1]
        by_difference = (tilt - polynomial[1])[None] * step - rise
        depth = panel.gap[None] + jnp.where(near, by_series, by_difference)
        return step, (half_width / 2 * abs(panel.span))[None] * weight * rsqrt(depth)

    return stored(at_nodes, half_width)


def _nodes(polynomial: Array, panel: Panel, order: int, singular: bool) -> tuple[Array, Array]:
    """The nodes as fractions of the span, and their weights, along a new first axis."""
    span, gap, slope, bend = panel[1:5]
    slope = jnp.maximum(slope, 0)
    # Next to an inflection the cubic term takes the place of the bend.
    least = (gap + slope + jnp.maximum(-polynomial[2] * span**2, 0)) / 16
    scale = ratio(1, jnp.maximum(bend, least))
    constant, linear = gap * scale, slope * scale
    # At a barrier top there is no root to resolve, but the bend may be small: grade a little.
    constant = jnp.where(constant + linear > negligible(gap), constant, 0.01)
    order = order if gap.dtype == jnp.float64 else _FLOAT32_ORDER
    return square_root_rule(constant, linear, order, singular=singular)
