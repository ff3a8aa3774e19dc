"""The mean angle to leading and next-to-leading order (NLO) in Rc/R.

Below, U = max V − V, d is the period and F = pv/R. The formulas are written for one symmetric
well. Each function also takes any number of wells between equal barriers, of any shape.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.approx.ranges import float_beam, require
from vrjax.approx.straight import Flanks, find_flanks, slope_integral
from vrjax.numerics.arguments import NON_NEGATIVE, aligned, as_float, checked, nan_unless
from vrjax.numerics.guards import ratio, sqrt
from vrjax.potentials.base import Potential
from vrjax.potentials.crystals import CrystalPotential, at_rest
from vrjax.reflection.beam import angle_per_reduced, centrifugal_force, radius_at_force
from vrjax.reflection.cells import Cells, cut_into_cells
from vrjax.reflection.knots import resolution
from vrjax.reflection.mean import mean_angle


class LogConstants(NamedTuple):
    """G(F) ≈ limit − F·(slope − log_slope·ln F), with G in √eV and F in eV/Å."""

    limit: Array
    slope: Array
    log_slope: Array


def leading_order(potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike) -> Array:
    """The angle of a straight crystal in rad, χ₀ = 2·√(2/pv)·⟨√U⟩, whatever the radius.

    It is the largest value that the mean angle takes.
    """
    pv, radius = float_beam(pv_gev, radius_m)
    return nan_unless(radius > 0, angle_per_reduced(pv) * _limit(cut_into_cells(potential)))


def nlo(potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike) -> Array:
    """χ₀ − (√(2·pv)/R)·∫ dx/√U from 0 to d/2, in rad, for barriers with cusped tops.

    The error falls as 1/R². At a round top the integral diverges: use `nlo_log`.

    Like every NLO function, this refuses a radius at which the expansion has broken down: up to
    Rc, where the tilt lifts a lower maximum to the barrier, or where the angle is negative.
    """
    cells = cut_into_cells(potential)
    slope = _cusp_slope(
        cells,
        "potential has a round barrier top, at which the integral of nlo diverges. Use nlo_log.",
    )
    return _expand(cells, slope, *float_beam(pv_gev, radius_m))


def nlo_log(potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike) -> Array:
    """χ₀ − (√(2·pv)/R)·∫ dx/√U from r* to d/2, in rad, for barriers with round tops.

    The cutoff r* = √(F·d/(2e·|V″|)) comes from the curvature of the top, and makes the slope grow
    as ln R. The error falls as ln R/R², but for a small term in R^(−3/2) if a top is lopsided, as
    in (111) for a positive charge. Beside the limits of `nlo`, it needs F < |V″|·d/2, past which
    the top's own parabola holds no well.
    """
    cells = cut_into_cells(potential)
    pv, radius = float_beam(pv_gev, radius_m)
    flanks = find_flanks(cells)
    slope, most_force = _log_slope(cells, flanks, centrifugal_force(pv, radius))
    slope = require(
        slope,
        flanks.round_top.any(),
        lambda: "potential has no round barrier top, so nlo_log has no cutoff. Use nlo.",
    )
    return _expand(cells, slope, pv, radius, most_force)


def nlo_cutoff(
    potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike, cutoff: ArrayLike
) -> Array:
    """χ₀ − (√(2·pv)/R)·∫ dx/√U from `cutoff` to d/2, in rad: a straight line in 1/R.

    `cutoff` is in Å, below half the width of the narrowest well, and broadcasts with the beam.
    The radius has the limits of `nlo`.
    """
    cells = cut_into_cells(potential)
    pv, radius = float_beam(pv_gev, radius_m)
    cut = as_float(checked("cutoff", cutoff, NON_NEGATIVE, "It is a distance in Å."))
    pv, radius, cut = aligned(pv_gev=pv, radius_m=radius, cutoff=cut)
    flanks = find_flanks(cells)
    least, most = _cutoff_range(cells, flanks)
    slope = require(
        slope_integral(cells, flanks, jnp.ones_like(flanks.width), cut),
        (cut >= least) & (cut < most),
        "cutoff must be from {:.2g} Å up to half a well's width, {:.6g} Å, got {:g}.".format,
        least,
        most,
        cut,
    )
    return _expand(cells, slope, pv, radius)


def nlo_static(potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike) -> Array:
    """χ₀ of a real crystal, with the `nlo` slope of the same crystal at rest, in rad.

    It needs the cusps that the planes are to a positive charge. It is not asymptotic, and beats
    `nlo_log` only at a few times Rc. The radius has the limits of `nlo`.
    """
    if not isinstance(potential, CrystalPotential):
        raise ValueError(
            "potential must come from planar_potential for nlo_static, which needs the same "
            f"crystal at rest, got {type(potential).__name__}. Use nlo or nlo_log."
        )
    return static_expansion(potential, cut_into_cells(potential), *float_beam(pv_gev, radius_m))


def static_expansion(crystal: CrystalPotential, cells: Cells, pv: Array, radius: Array) -> Array:
    """`nlo_static`, for a caller that has the crystal's cells already."""
    slope = _cusp_slope(
        cut_into_cells(at_rest(crystal)),
        "potential has a round barrier top even at rest, as for any negative charge and for the "
        "model 'doyle-turner', so the integral of nlo_static diverges. Use nlo_log.",
    )
    return _expand(cells, slope, pv, radius)


def nlo_log_constants(potential: Potential) -> LogConstants:
    """The three numbers that give the logarithmic NLO without any integral.

    With F = 0.1·pv_gev/radius_m, the mean angle in rad is

        √(8e-9/pv_gev)·(limit − F·(slope − log_slope·ln F)).

    For one well `log_slope` is 1/√(8·|V″|), and for a cusped top it is zero. The error falls as
    ln R/R², and the formula is for the radii that `nlo_log` accepts.
    """
    cells = cut_into_cells(potential)
    slope, log_slope = _log_constants(cells, find_flanks(cells))
    slope, log_slope = require(
        jnp.stack([slope, log_slope]),
        jnp.isfinite(slope),
        lambda: "potential has a barrier top with V″ = 0, so it has no NLO term. Use mean_angle.",
    )
    return LogConstants(_limit(cells), slope, log_slope)


def _limit(cells: Any) -> Array:
    """G(0), by the call that a user has most likely compiled already."""
    return mean_angle(cells, 1.0, np.inf) / angle_per_reduced(1.0)


def _cusp_slope(cells: Cells, refusal: str) -> Array:
    flanks = find_flanks(cells)
    slope = slope_integral(cells, flanks, jnp.zeros_like(flanks.width), as_float(0))
    return require(slope, cells.resolved & ~flanks.round_top.any(), lambda: refusal)


def _expand(
    cells: Cells, slope: Array, pv: Array, radius: Array, most_force: ArrayLike = np.inf
) -> Array:
    """The angle for G(0) − F·`slope`, where that can be trusted."""
    bump_force = find_flanks(cells).bump_force.min()
    most_force = jnp.minimum(most_force, jnp.minimum(cells.critical_force, bump_force))
    force = centrifugal_force(pv, radius)
    angle = angle_per_reduced(pv) * (_limit(cells) - force * slope)
    holds = (force == 0) | ((force < most_force) & (angle >= 0))
    return require(angle, holds, _broken_down, pv, radius, most_force)


def _broken_down(pv_gev: float, radius_m: float, most_force: float) -> str:
    least = radius_at_force(pv_gev, most_force) if most_force > 0 else np.inf
    reason = f"needs more than {least:.4g}" if radius_m <= least else "gives a negative angle"
    return (
        f"radius_m = {radius_m:g} is too small for an expansion in Rc/R, which at "
        f"pv_gev = {pv_gev:g} {reason}. Use mean_angle."
    )


def _root_stiffness(flanks: Flanks) -> Array:
    """√(|V″|/2) at a round top, so that √U is this times the distance. At a cusp, 1."""
    return sqrt(jnp.where(flanks.round_top, flanks.stiffness, 1))


def _cutoff_at_unit_force(flanks: Flanks) -> Array:
    """r*/√F, which is zero at a cusp."""
    reach = ratio(sqrt(flanks.width / (4 * np.e)), _root_stiffness(flanks))
    return jnp.where(flanks.round_top, reach, 0)


@jax.jit
def _log_slope(cells: Cells, flanks: Flanks, force: Array) -> tuple[Array, Array]:
    most_force = jnp.where(flanks.round_top, flanks.stiffness * flanks.width, jnp.inf).min()
    # At F = 0 the slope is infinite but counts for nothing: any finite one will do.
    root_force = jnp.sqrt(jnp.where(force == 0, 1, force))
    return slope_integral(cells, flanks, _cutoff_at_unit_force(flanks), root_force), most_force


@jax.jit
def _cutoff_range(cells: Cells, flanks: Flanks) -> tuple[Array, Array]:
    # Closer to a round top than this, U is lost in rounding.
    blur = ratio(jnp.sqrt(cells.tolerance), _root_stiffness(flanks))
    least = jnp.where(flanks.round_top, blur, 0).max()
    return least, jnp.where(flanks.wet, flanks.width / 2, jnp.inf).min()


@jax.jit
def _log_constants(cells: Cells, flanks: Flanks) -> tuple[Array, Array]:
    """With a cutoff r, I + Σ weight·ln r is a power series in r. Four values of it give r = 0."""
    root_stiffness = _root_stiffness(flanks)
    counted = flanks.opens & flanks.round_top
    weight = jnp.where(counted, ratio(flanks.width, 2 * cells.period * root_stiffness), 0)

    size = jnp.minimum(ratio(jnp.sqrt(cells.depth), root_stiffness), flanks.width / 2)
    step = jnp.where(flanks.round_top, size * resolution(size.dtype).error ** 0.2, 0)
    multiples = as_float([1, 2, 3, 4])
    series = slope_integral(cells, flanks, step, multiples) + weight.sum() * jnp.log(multiples)

    steps_to_cutoff = jnp.where(counted, ratio(_cutoff_at_unit_force(flanks), step), 1)
    slope = jnp.sum(series * as_float([4, -6, 4, -1])) - jnp.sum(weight * jnp.log(steps_to_cutoff))
    # A flatter top than this is a quartic one, seen through the noise in V″.
    curved = flanks.stiffness * flanks.width**2 > jnp.sqrt(cells.tolerance * cells.depth)
    return nan_unless(cells.resolved & jnp.all(curved | ~counted), slope), weight.sum() / 2
