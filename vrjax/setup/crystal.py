"""`BentCrystal`: a lattice, cut to size, bent and turned."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jax.typing import ArrayLike

from vrjax.coherent.tracking import checked_entry_angle
from vrjax.numerics.arguments import FINITE, NON_NEGATIVE, POSITIVE, Rule, aligned, checked
from vrjax.potentials.base import Potential
from vrjax.potentials.crystals import ThermalCrystal
from vrjax.reflection.beam import RADIUS
from vrjax.setup.bend import checked_profile
from vrjax.setup.planes import checked_force, vibrating_lattice

_BEND = Rule(lambda x: (x >= 0) & (x < 1), "at least 0 and below 1")
_TILT = Rule(lambda x: abs(x) <= 0.1, "between −0.1 and 0.1")
_IN_RAD = "The unit is rad, not µrad."


class BentCrystal(eqx.Module):
    """A crystal that bends towards +x, with the origin on its entry face at the convex side.

    Every number is a differentiable leaf, and may be an array. They broadcast against each other
    and against a `Beam`. Of length, radius and bend, the leaves are `length_m` and `radius_m`.

    Args:
        material: A symbol or a name, such as "Si" or "diamond".
        plane: Miller indices, such as "110".
        length_m: Along the arc. Give two of this, `radius_m` and `bend_rad`.
        radius_m: Any radius, from below the critical one to `inf`.
        bend_rad: Length over radius.
        entry_angle_rad: Of the beam's axis to the planes, positive towards the bend. Zero
            channels, and half the bend reflects.
        width_m: Across the planes. This, the height, the miscut and the torsion act in `track`.
        height_m: Along the planes.
        miscut_rad: The planes' slope less that of the side faces.
        torsion_rad_per_m: How the planes' slope grows with the height y.
        curvature_profile: c₁, c₂, …: the curvature at the depth z is (1 + Σ cₙ·Pₙ(2z/L − 1))/R,
            with Legendre's polynomials. The whole bend stays L/R. It may pass the critical
            curvature, but not change its sign.
        potential: Any `Potential` with the planes' period, for a unit positive charge, or the
            result of a fit. It gives the force. The material and `u` still give the atoms that
            scatter, which lie where those of `planar_potential` do.
        model: That of `planar_potential`, as are the rest.
        u: In Å. It must be above 0.
        temperature_k: Sets `u`.
        lattice_constant: In Å.
        screening_radius: In Å, and one number.
    """

    lattice: ThermalCrystal  # for a unit positive charge
    potential: Potential | None
    length_m: Any
    radius_m: Any
    entry_angle_rad: Any
    width_m: Any
    height_m: Any
    miscut_rad: Any
    torsion_rad_per_m: Any
    curvature_profile: tuple[Any, ...]

    def __init__(
        self,
        material: str,
        plane: str | int | tuple[int, int, int],
        *,
        length_m: ArrayLike | None = None,
        radius_m: ArrayLike | None = None,
        bend_rad: ArrayLike | None = None,
        entry_angle_rad: ArrayLike = 0.0,
        width_m: ArrayLike = np.inf,
        height_m: ArrayLike = np.inf,
        miscut_rad: ArrayLike = 0.0,
        torsion_rad_per_m: ArrayLike = 0.0,
        curvature_profile: Sequence[ArrayLike] = (),
        potential: Any = None,
        model: str = "lobato",
        u: ArrayLike | None = None,
        temperature_k: ArrayLike | None = None,
        lattice_constant: ArrayLike | None = None,
        screening_radius: ArrayLike | None = None,
    ) -> None:
        self.lattice = vibrating_lattice(
            material, plane, model, u, temperature_k, lattice_constant, screening_radius
        )
        self.potential = None if potential is None else checked_force(potential, self.lattice)
        self.length_m, self.radius_m = length_and_radius(length_m, radius_m, bend_rad)
        self.entry_angle_rad = checked_entry_angle(entry_angle_rad)
        self.width_m = checked("width_m", width_m, RADIUS, "Use inf for no such faces.")
        self.height_m = checked("height_m", height_m, RADIUS, "Use inf for no such faces.")
        self.miscut_rad = checked("miscut_rad", miscut_rad, _TILT, _IN_RAD)
        self.torsion_rad_per_m = checked("torsion_rad_per_m", torsion_rad_per_m, FINITE)
        self.curvature_profile = checked_profile(curvature_profile)
        aligned(**numbers(self))

    @property
    def bend_rad(self) -> Any:
        """Length over radius."""
        return self.length_m / self.radius_m

    @property
    def material(self) -> str:
        """The chemical symbol."""
        return self.lattice.material

    @property
    def plane(self) -> str:
        """The family of planes."""
        return self.lattice.plane

    @property
    def u(self) -> Any:
        """The atoms' rms displacement in Å."""
        return self.lattice.u


def numbers(crystal: BentCrystal) -> dict[str, Any]:
    """The leaves that broadcast, by name. The others belong to the potential and the atom."""
    names = "length_m", "radius_m", "entry_angle_rad", "width_m", "height_m", "miscut_rad"
    return (
        {name: getattr(crystal, name) for name in (*names, "torsion_rad_per_m", "u")}
        | {"lattice_constant": crystal.lattice.lattice_constant}
        | {f"curvature_{n}": term for n, term in enumerate(crystal.curvature_profile, 1)}
    )


def length_and_radius(length_m: Any, radius_m: Any, bend_rad: Any) -> tuple[Any, Any]:
    """Both, from any two of the three."""
    if [length_m is None, radius_m is None, bend_rad is None].count(True) != 1:
        raise ValueError("Give exactly two of length_m, radius_m and bend_rad: they fix the third.")
    if bend_rad is None:
        radius = checked("radius_m", radius_m, RADIUS, "Use inf for a straight crystal.")
        return checked("length_m", length_m, NON_NEGATIVE), radius
    bend = checked("bend_rad", bend_rad, _BEND, _IN_RAD)
    if length_m is None:
        radius = checked("radius_m", radius_m, POSITIVE, "A straight crystal needs length_m.")
        radius, bend = aligned(radius_m=radius, bend_rad=bend)
        return radius * bend, radius
    length, bend = aligned(length_m=checked("length_m", length_m, POSITIVE), bend_rad=bend)
    with np.errstate(divide="ignore"):
        return length, length / bend


def changed(tree: Any, **leaves: Any) -> Any:
    """A crystal or a beam with other values of some fields, unchecked."""
    return eqx.tree_at(
        lambda old: [getattr(old, name) for name in leaves],
        tree,
        list(leaves.values()),
        is_leaf=lambda x: x is None,
    )
