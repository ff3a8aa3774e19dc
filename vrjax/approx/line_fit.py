"""K as an experiment measures it."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from vrjax.approx.ranges import float_beam, require
from vrjax.numerics.arguments import POSITIVE, aligned, as_float, checked
from vrjax.potentials.base import Potential
from vrjax.reflection.beam import angle_per_reduced, centrifugal_force
from vrjax.reflection.cells import cut_into_cells
from vrjax.reflection.mean import mean_angle


def line_fit_k(
    potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike, *, error_rad: ArrayLike = 1.0
) -> Array:
    """K = χ₀·|s|/2d, from the least-squares line χ₀ + s/R through the exact mean angles.

    The exact curve is not straight, so a K that was measured this way can be compared only with
    this number, at the same radii, and not with `k_factor`.

    The points run along the last axis of the broadcast arguments, which the result does not have.
    Points of different pv are put on one line as √pv·χ̄ against pv/R. Each is weighted by
    1/`error_rad`², of which only the ratios matter.
    """
    angle = mean_angle(potential, pv_gev, radius_m)
    pv, radius = float_beam(pv_gev, radius_m)
    error = as_float(checked("error_rad", error_rad, POSITIVE))
    arrays = aligned(pv_gev=pv, radius_m=radius, error_rad=error)
    pv, radius, error, angle = map(jnp.atleast_1d, jnp.broadcast_arrays(*arrays, angle))
    force = centrifugal_force(pv, radius)
    reduced = angle / angle_per_reduced(pv)

    precision = angle_per_reduced(pv) / error
    weight = (precision / precision.max(-1, keepdims=True, initial=0)) ** 2

    def mean(values: Array) -> Array:
        return jnp.sum(weight * values, -1, keepdims=True) / weight.sum(-1, keepdims=True)

    offset = force - mean(force)
    slope = mean(offset * (reduced - mean(reduced))) / mean(offset**2)
    limit = mean(reduced) - slope * mean(force)
    spread = mean(offset**2) > (100 * jnp.finfo(force.dtype).eps * mean(force)) ** 2
    return require(
        (4 * limit * abs(slope) / cut_into_cells(potential).period)[..., 0],
        spread[..., 0],
        lambda: "radius_m must give two or more different pv/R along its last axis, to fit a line.",
    )
