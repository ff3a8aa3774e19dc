"""The arguments that the tracker and the solver share."""

from typing import Any, NamedTuple

from jax.typing import ArrayLike

from vrjax.coherent.tracking import checked_entry_angle
from vrjax.numerics.arguments import NON_NEGATIVE, Rule, checked
from vrjax.potentials.base import checked_potential
from vrjax.potentials.crystals import Crystal, ThermalCrystal
from vrjax.reflection.beam import aligned, checked_beam

ANGULAR_WIDTH = Rule(lambda x: (x >= 0) & (x <= 0.1), "between 0 and 0.1")
SMALL_ANGLE = Rule(lambda x: (x > 0) & (x <= 0.1), "above 0 and at most 0.1")


class Crossing(NamedTuple):
    """A projectile's way through a crystal. The fields have one rank and broadcast together."""

    pv_gev: Any
    radius_m: Any
    length_m: Any
    entry_angle_rad: Any
    mass_gev: Any


def checked_crystal(crystal: Any) -> ThermalCrystal:
    """`crystal`, if it has vibrating atoms to scatter from."""
    if isinstance(crystal, ThermalCrystal):
        return checked_potential(crystal)  # type: ignore[return-value]
    if isinstance(crystal, Crystal):
        raise ValueError(
            "crystal has u = 0, and incoherent scattering comes from the atoms' vibration. "
            "Give a u above 0, or a temperature."
        )
    raise ValueError(
        f"crystal must come from vrjax.planar_potential, got {type(crystal).__name__}: any other "
        "potential has no atoms to scatter from. Name a material and a plane."
    )


def checked_crossing(
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    length_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    mass_gev: ArrayLike,
) -> Crossing:
    pv, radius = checked_beam(pv_gev, radius_m)
    return Crossing(
        *aligned(
            pv_gev=pv,
            radius_m=radius,
            length_m=checked("length_m", length_m, NON_NEGATIVE),
            entry_angle_rad=checked_entry_angle(entry_angle_rad),
            mass_gev=checked("mass_gev", mass_gev, NON_NEGATIVE, "Give it in GeV/c²."),
        )
    )
