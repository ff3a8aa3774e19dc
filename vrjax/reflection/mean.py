"""The mean volume reflection angle and its slope."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from vrjax.numerics.arguments import NON_NEGATIVE, checked
from vrjax.numerics.programs import wide_program
from vrjax.numerics.threads import in_parts
from vrjax.potentials.base import Potential
from vrjax.reflection.beam import angle_per_reduced, centrifugal_force, checked_beam
from vrjax.reflection.cells import Cells, cut_into_cells
from vrjax.reflection.integral import integral_and_slope, running_maximum_integral
from vrjax.reflection.table import Table

_CORE_POINTS = 2**13  # the fewest that are worth a thread


def reduced_angle(potential: Potential | Table, force: ArrayLike) -> Array:
    """G(F) = (1/d)·∫ √(max{W(y): y ≥ x} − W(x)) dx over one period, in √eV.

    W(x) = V(x) − F·x, and the centrifugal `force` F = pv/R is in eV/Å: 1 GeV/m is 0.1 eV/Å.
    G is 0 from F = max V′ on. If the barrier top is smooth, its slope at F = 0 is −∞.
    """
    force = checked("force", force, NON_NEGATIVE, "It is pv/R in eV/Å.")
    return _at_points(_reduced_angle, potential, force)


def mean_angle(potential: Potential | Table, pv_gev: ArrayLike, radius_m: ArrayLike) -> Array:
    """The mean deflection χ̄ = 2·√(2/pv)·G(pv/R) in rad, positive against the bend.

    It is 0 up to the critical radius, and `radius_m=inf` is the limit of a straight crystal.
    The theory assumes a bend well above the critical angle, and no incoherent scattering.
    """
    return _at_points(_mean_angle, potential, *checked_beam(pv_gev, radius_m))


def curvature_slope(potential: Potential | Table, pv_gev: ArrayLike, radius_m: ArrayLike) -> Array:
    """∂χ̄/∂(1/R) in rad·m. At R = ∞ it is −∞, unless the barrier top is a cusp."""
    return _at_points(_curvature_slope, potential, *checked_beam(pv_gev, radius_m))


def k_factor(potential: Potential | Table, pv_gev: ArrayLike, radius_m: ArrayLike) -> Array:
    """The dimensionless slope K = 4·G(0)·|G′(F)|/d. At R = ∞ it is ∞, unless the top is a cusp."""
    return _at_points(angle_and_k, potential, *checked_beam(pv_gev, radius_m))[1]


def _at_points(function: Callable[..., Any], potential: Potential | Table, *arrays: Any) -> Any:
    if isinstance(potential, Table):
        return function(potential, *arrays)
    cells = cut_into_cells(potential)
    return in_parts(partial(_on_cells, function, cells), arrays, _CORE_POINTS, cells)


@wide_program
def _on_cells(function: Callable[..., Any], cells: Cells, arrays: tuple[Any, ...]) -> Any:
    return function(cells, *arrays)


def _evaluate(curve: Cells | Table, force: Array) -> Array:
    if isinstance(curve, Table):
        return curve.reduced_angle(force)
    return running_maximum_integral(curve, force)


def with_slope(curve: Cells | Table, force: Array) -> tuple[Array, Array]:
    """G(F) and G′(F)."""
    if isinstance(curve, Table):
        return jax.jvp(curve.reduced_angle, (force,), (jnp.ones_like(force),))
    return integral_and_slope(curve, force)


@jax.jit
def _reduced_angle(curve: Cells | Table, force: Array) -> Array:
    # −√F at F = 0 adds nothing to the value, and gives each derivative its true infinity.
    singular = _slope_diverges(curve, force)
    infinite_slope = jnp.where(singular, -jnp.sqrt(jnp.where(singular, force, 1)), 0)
    return _evaluate(curve, force) + infinite_slope


@jax.jit
def _mean_angle(curve: Cells | Table, pv: Array, radius: Array) -> Array:
    # F does not change with pv or R at R = ∞, so the infinite slope there must stay out.
    return angle_per_reduced(pv) * _evaluate(curve, centrifugal_force(pv, radius))


@jax.jit
def _curvature_slope(curve: Cells | Table, pv: Array, radius: Array) -> Array:
    force = centrifugal_force(pv, radius)
    slope = angle_per_reduced(pv) * centrifugal_force(pv, 1) * with_slope(curve, force)[1]
    return jnp.where(_slope_diverges(curve, force), -jnp.inf, slope)


@jax.jit
def angle_and_k(curve: Cells | Table, pv: Array, radius: Array) -> tuple[Array, Array]:
    """`mean_angle` and `k_factor` of a checked beam, in one sweep."""
    force = centrifugal_force(pv, radius)
    reduced, slope = with_slope(curve, jnp.append(force, 0))
    k = 4 * reduced[-1] * abs(slope[:-1]).reshape(force.shape) / curve.period
    angle = angle_per_reduced(pv) * reduced[:-1].reshape(force.shape)
    return angle, jnp.where(_slope_diverges(curve, force), jnp.inf, k)


def _slope_diverges(curve: Cells | Table, force: Array) -> Array:
    cells = cut_into_cells(curve)
    return (force == 0) & cells.smooth_top & cells.resolved
