"""The bend that gives a wanted mean angle."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from vrjax.numerics.arguments import POSITIVE, aligned, checked, is_traced, nan_unless
from vrjax.potentials.base import Potential
from vrjax.reflection.beam import angle_per_reduced, checked_pv, radius_at_force
from vrjax.reflection.cells import Cells, cut_into_cells
from vrjax.reflection.integral import running_maximum_integral
from vrjax.reflection.mean import with_slope

_MOST_STEPS = 128


def radius_for_angle(potential: Potential, pv_gev: ArrayLike, angle_rad: ArrayLike) -> Array:
    """The radius in m at which `mean_angle` is `angle_rad`.

    The angle must be positive, and at most that of a straight crystal, for which this gives ∞.
    """
    angle = checked(
        "angle_rad", angle_rad, POSITIVE, "Every radius up to critical_radius gives an angle of 0."
    )
    pv, angle = aligned(pv_gev=checked_pv(pv_gev), angle_rad=angle)
    radius, largest = _radius_for_angle(cut_into_cells(potential), pv, angle)
    if not is_traced(radius) and (beyond := np.isnan(radius)).any():
        angle, largest, pv = (x[beyond][0] for x in np.broadcast_arrays(angle, largest, pv))
        raise ValueError(
            f"angle_rad must be at most {largest:.6g}, the limit of a straight crystal at "
            f"pv_gev={pv:g}, got {angle:.6g}. Give it in rad, or use a deeper potential."
        )
    return radius


@jax.jit
def _radius_for_angle(cells: Cells, pv: Array, angle: Array) -> tuple[Array, Array]:
    """The radius, and the largest angle that any radius gives."""
    straight = running_maximum_integral(cells, jnp.zeros((), pv.dtype))
    wanted = angle / angle_per_reduced(pv)
    rounding = 16 * jnp.finfo(wanted.dtype).eps * straight
    bent = wanted < straight - rounding
    force = _force_for(cells, jnp.where(bent, wanted, straight / 2))
    radius = jnp.where(bent, radius_at_force(pv, force), jnp.inf)
    return nan_unless(wanted <= straight + rounding, radius), straight * angle_per_reduced(pv)


@jax.custom_jvp
def _force_for(cells: Cells, wanted: Array) -> Array:
    """The F at which G(F) = `wanted`, by Newton's method inside a shrinking bracket."""
    eps = jnp.finfo(wanted.dtype).eps

    def step(state: tuple[Array, ...]) -> Any:
        count, force, low, high = state
        reduced, slope = with_slope(cells, force)
        excess = reduced - wanted
        below, above = jnp.where(excess > 0, force, low), jnp.where(excess > 0, high, force)
        newton = force - excess / slope
        following = jnp.where((newton >= below) & (newton <= above), newton, (below + above) / 2)
        following = jnp.where(low < high, following, force)
        moving = (abs(following - force) > 4 * eps * force) & (abs(excess) > 4 * eps * wanted)
        return count + 1, following, below, jnp.where(moving, above, below)

    def unsettled(state: tuple[Array, ...]) -> Array:
        count, _, low, high = state
        return (count < _MOST_STEPS) & jnp.any(low < high)

    # Where V jumps there is no critical force, but no cell's well is wider than depth/F.
    thinnest = cells.count.astype(wanted.dtype) * cells.depth**1.5 / (cells.period * wanted)
    high = jnp.minimum(cells.critical_force, thinnest)
    return lax.while_loop(unsettled, step, (jnp.int32(0), high / 4, 0 * high, high))[1]


@_force_for.defjvp
def _force_for_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (cells, wanted), (d_cells, d_wanted) = primals, tangents
    force = _force_for(cells, wanted)
    _, d_reduced = jax.jvp(lambda c: running_maximum_integral(c, force), (cells,), (d_cells,))
    return force, (d_wanted - d_reduced) / with_slope(cells, force)[1]
