"""The scales that a potential sets: its depth, the critical angle and the critical radius."""

from jax import Array
from jax.typing import ArrayLike

from vrjax.numerics.arguments import as_float
from vrjax.physics.kinematics import lindhard_angle
from vrjax.potentials.base import Potential
from vrjax.reflection.beam import checked_pv, radius_at_force
from vrjax.reflection.cells import cut_into_cells


def well_depth(potential: Potential) -> Array:
    """max V − min V, in eV."""
    return cut_into_cells(potential).depth


def critical_angle(potential: Potential, pv_gev: ArrayLike) -> Array:
    """Lindhard's angle θc = √(2·(max V − min V)/pv), in rad."""
    pv = as_float(checked_pv(pv_gev))
    return lindhard_angle(well_depth(potential), pv)


def critical_radius(potential: Potential, pv_gev: ArrayLike) -> Array:
    """Rc = pv/max V′ in m: a tighter bend leaves no well. It is 0 if V jumps upward anywhere."""
    pv = as_float(checked_pv(pv_gev))
    return radius_at_force(pv, cut_into_cells(potential).critical_force)
