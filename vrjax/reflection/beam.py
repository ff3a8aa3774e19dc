"""From the beam's units, GeV and m, to the lattice's, eV and Å."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from vrjax.numerics.arguments import NON_NEGATIVE, POSITIVE, Rule, aligned, as_float, checked
from vrjax.physics.constants import ANGSTROM_PER_M, EV_PER_GEV
from vrjax.physics.kinematics import pv_of

RADIUS = Rule(lambda x: x > 0, "positive")


def pv_from_momentum(momentum_gev: ArrayLike, mass_gev: ArrayLike) -> Array:
    """Momentum times speed, p²/√(p² + m²), in GeV."""
    momentum = as_float(checked("momentum_gev", momentum_gev, POSITIVE, "Give it in GeV/c."))
    mass = as_float(checked("mass_gev", mass_gev, NON_NEGATIVE, "Give it in GeV/c²."))
    return pv_of(*jnp.broadcast_arrays(momentum, mass))


def checked_pv(pv_gev: ArrayLike) -> Any:
    return checked("pv_gev", pv_gev, POSITIVE, "It is momentum times speed, in GeV.")


def checked_beam(pv_gev: ArrayLike, radius_m: ArrayLike) -> tuple[Any, Any]:
    """pv and the radius, checked, with as many axes each as they have together."""
    pv = checked_pv(pv_gev)
    radius = checked("radius_m", radius_m, RADIUS, "Use inf for a straight crystal.")
    return aligned(pv_gev=pv, radius_m=radius)


def centrifugal_force(pv_gev: Any, radius_m: Any) -> Any:
    """pv/R in eV/Å."""
    return pv_gev * (EV_PER_GEV / ANGSTROM_PER_M) / radius_m


def radius_at_force(pv_gev: Any, force: Any) -> Any:
    """The radius in m at which the centrifugal force is `force`, in eV/Å."""
    return pv_gev * (EV_PER_GEV / ANGSTROM_PER_M) / force


def angle_per_reduced(pv_gev: Any) -> Array:
    """2·√(2/pv): the mean angle in rad that a reduced angle of 1 √eV stands for."""
    return jnp.sqrt(8 / EV_PER_GEV / pv_gev)
