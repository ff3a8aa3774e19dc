"""The mean angle in the model potentials, in elementary functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from vrjax.approx.ranges import float_beam, require
from vrjax.numerics.arguments import as_float
from vrjax.potentials.base import Potential, ScaledPotential
from vrjax.potentials.models import DoubleParabolic, Parabolic, SquareWell, TwoWell
from vrjax.reflection.beam import angle_per_reduced, centrifugal_force, radius_at_force

# Up to here, dropping δ² changes the coefficient of the logarithm by less than 3 %.
_LARGEST_SMALL_DELTA = 0.25

_NO_BUMP = (
    "depth_short must be below depth_long for the closed form of a negative charge. "
    "Exchange the two wells, or use mean_angle."
)


class _Form(NamedTuple):
    """G in √eV, the forces in eV/Å between which it holds, and whether it holds at F = 0."""

    reduced_angle: Array
    least_force: ArrayLike = 0.0
    most_force: ArrayLike = jnp.inf
    has_limit: ArrayLike = True


def closed_form(potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike) -> Array:
    """The mean angle in rad for one of the four models, from its formula.

    With f = Rc/R, V₀ the depth, d the period, F = pv/R and θc = √(2V₀/pv):

    `Parabolic`, exact for any R
        Positive charge: θc·(π/2)·(1 − f)². Negative: θc·(1 − f + f·ln f).
    `SquareWell`, exact for any R
        θc·(4/3s)·(1 − Re (1 − s)^(3/2)), with s = F·d/V₀. Zero when turned over.
    `TwoWell`, positive charge, exact for any R
        The two wells' parabolic results, weighted by their widths.
    `TwoWell`, negative charge, **next-to-leading order only**
        Exact at R = ∞, and defined while F·d/2 < depth_long − depth_short.
    `DoubleParabolic`, positive charge, exact where defined
        θc·√(1 − δ)·(π + z − arctan z)·(1 − f)²/2, with z = √(δ/(1 − δ)), for
        f ≥ δ/(1 + √(1 − δ))². For larger radii there is only the limit at R = ∞.
    `DoubleParabolic`, negative charge, **next-to-leading order and first order in δ only**
        χ₀·(1 − f + (1 − δ)·f·ln f), for δ ≤ 1/4 and f ≤ (1 − √δ)/(1 + √δ). The limit
        χ₀ = θc·√(1 − δ)·(1 + z·arctan z) is exact for any δ.

    Outside these ranges the result is a ValueError, or NaN under a JAX transformation.
    """
    if _formula_for(potential) is None:
        raise ValueError(
            "potential must be Parabolic, DoubleParabolic, TwoWell or SquareWell for a closed "
            f"form, got {type(potential).__name__}. Use mean_angle, or an expansion."
        )
    pv, radius = float_beam(pv_gev, radius_m)
    angle, in_range, form = _evaluate(potential, pv, radius)
    angle = require(angle, form.has_limit, lambda: _NO_BUMP)
    return require(angle, in_range, _out_of_range, pv, radius, form.least_force, form.most_force)


def _out_of_range(pv_gev: float, radius_m: float, least_force: float, most_force: float) -> str:
    if most_force == 0:
        allowed = f"inf, unless delta is at most {_LARGEST_SMALL_DELTA},"
    elif least_force > 0:
        allowed = f"inf or at most {radius_at_force(pv_gev, least_force):.6g}"
    else:
        allowed = f"at least {radius_at_force(pv_gev, most_force):.6g}"
    return (
        f"radius_m must be {allowed} for this model's closed form at pv_gev = {pv_gev:g}, "
        f"got {radius_m:g}. Use mean_angle."
    )


@jax.jit
def _evaluate(potential: Any, pv: Array, radius: Array) -> tuple[Array, Array, _Form]:
    force = centrifugal_force(pv, radius)
    formula: Any = _formula_for(potential)
    form = formula(jax.tree.map(as_float, potential), force)
    in_range = (force == 0) | ((force >= form.least_force) & (force <= form.most_force))
    return angle_per_reduced(pv) * form.reduced_angle, in_range, form


def _formula_for(potential: Potential) -> Callable[[Any, Array], _Form] | None:
    # Exact types: a subclass may have another shape.
    if type(potential) is ScaledPotential and type(potential.potential) is SquareWell:
        return _scaled_square_well
    formulas: dict[type, Callable[[Any, Array], _Form]] = {
        Parabolic: _parabolic,
        DoubleParabolic: _double_parabolic,
        TwoWell: _two_well,
        SquareWell: _square_well,
    }
    return formulas.get(type(potential))


def _parabolic(model: Parabolic, force: Array) -> _Form:
    depth = abs(model.charge) * model.depth
    tilt = _tilt(force, depth, model.period)
    barriers = jnp.sqrt(depth) / 2 * jnp.where(tilt >= 1, 0, 1 - tilt + _times_log(tilt))
    return _by_charge(model, _Form(_parabolic_well(depth, tilt)), _Form(barriers))


def _square_well(model: SquareWell, force: Array) -> _Form:
    return _Form(_flat_well(model.depth, model.period, force))


def _scaled_square_well(model: ScaledPotential, force: Array) -> _Form:
    well: Any = model.potential
    flat = _flat_well(abs(model.charge) * well.depth, well.period, force)
    return _by_charge(model, _Form(flat), _Form(0 * flat))


def _two_well(model: TwoWell, force: Array) -> _Form:
    long, short = abs(model.charge) * model.depth_long, abs(model.charge) * model.depth_short
    share_long, share_short = model.width_long / model.period, model.width_short / model.period
    wells = share_long * _parabolic_well(long, _tilt(force, long, model.width_long))
    wells += share_short * _parabolic_well(short, _tilt(force, short, model.width_short))

    # Turned over, the long well is the barrier, and the short one a bump that must stay below it.
    is_bump = short < long
    tilt = _tilt(force, long, model.period)
    barrier = jnp.sqrt(long) * (1 - share_long * (tilt - _times_log(tilt)))
    clearance = long - short - force * model.period / 2
    bump = (
        clearance / jnp.sqrt(short) * jnp.arctanh(jnp.sqrt(jnp.where(is_bump, short / long, 0.5)))
    )
    most_force = 2 * (long - short) / model.period
    barriers = _Form((barrier + share_short * bump) / 2, most_force=most_force, has_limit=is_bump)
    return _by_charge(model, _Form(wells), barriers)


def _double_parabolic(model: DoubleParabolic, force: Array) -> _Form:
    depth, delta = abs(model.charge) * model.depth, model.delta
    critical_force = 4 * depth / model.period
    tilt = force / critical_force
    z, scale = jnp.sqrt(delta / (1 - delta)), jnp.sqrt(depth * (1 - delta))

    # In a straight crystal the well reaches back over the previous top, and gains its share twice.
    rounding = (z - jnp.arctan(z)) * jnp.where(force == 0, 2, 1)
    wells = _Form(
        scale / 4 * (jnp.pi + rounding) * _room(tilt) ** 2,
        least_force=critical_force * delta / (1 + jnp.sqrt(1 - delta)) ** 2,
    )
    on_round_top = critical_force * (1 - jnp.sqrt(delta)) / (1 + jnp.sqrt(delta))
    barriers = _Form(
        scale / 2 * (1 + z * jnp.arctan(z)) * (1 - tilt + (1 - delta) * _times_log(tilt)),
        most_force=jnp.where(delta <= _LARGEST_SMALL_DELTA, on_round_top, 0),
    )
    return _by_charge(model, wells, barriers)


def _by_charge(model: Any, positive: _Form, negative: _Form) -> _Form:
    pairs = zip(positive, negative, strict=True)
    return _Form(*(jnp.where(model.charge > 0, *pair) for pair in pairs))


def _parabolic_well(depth: Array, tilt: Array) -> Array:
    return jnp.pi / 4 * jnp.sqrt(depth) * _room(tilt) ** 2


def _flat_well(depth: Array, width: Array, force: Array) -> Array:
    drop = force * width / depth
    overflows = drop >= 1
    # (1 − q³)/(1 − q²) with q = √(1 − drop), divided out so that nothing cancels at F = 0.
    q = jnp.sqrt(1 - jnp.where(overflows, 0, drop))
    shape = jnp.where(overflows, 1 / jnp.where(overflows, drop, 1), (1 + q + q**2) / (1 + q))
    return 2 / 3 * jnp.sqrt(depth) * shape


def _tilt(force: Array, depth: Array, width: Array) -> Array:
    """Rc/R of a parabolic well."""
    return force * width / (4 * depth)


def _room(tilt: Array) -> Array:
    return jnp.where(tilt >= 1, 0, 1 - tilt)


def _times_log(x: Array) -> Array:
    """x·ln x. Its infinite slope at zero never shows, since F = pv/R is flat at R = ∞."""
    return x * jnp.log(jnp.where(x == 0, 1, x))
