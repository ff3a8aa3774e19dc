"""From options to a `BentCrystal` and a `Beam`, for the commands that scatter."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import vrjax
from vrjax.cli.options.case import describe
from vrjax.cli.options.groups import BeamOptions, CrystalOptions, Parser, option, read
from vrjax.files import units

if TYPE_CHECKING:
    from vrjax import Beam, BentCrystal

# The options that stand for the library's arguments, in its refusals.
OPTIONS = {
    "length_m": "--length",
    "radius_m": "--radius",
    "bend_rad": "--bend",
    "entry_angle_rad": "--entry",
    "divergence_rad": "--divergence",
    "smearing_rad": "--smearing",
    "curvature_profile": "--profile",
    "potential": "--potential",
    "particles": "--particles",
    "u": "--u",
    "count": "--crystals",
    "low_rad": "--from",
    "high_rad": "--to",
}


@dataclass(frozen=True)
class AtomOptions(CrystalOptions):
    """A material and a plane, whose atoms scatter. A potential from a file may give the force."""

    potential: Annotated[
        Path | None,
        option("--potential", "FILE", "Crystal", "A tabulated potential, to give the force."),
    ] = None

    def __post_init__(self) -> None:
        if self.potential and (self.material is None or self.plane is None):
            raise ValueError(
                "Scattering needs the crystal's atoms, and --potential gives only their force. "
                "Name the material and the plane too, such as Si 110."
            )
        if self.potential and self.model:
            raise ValueError("Give --potential or --model, not both: each gives the force.")
        self.atoms.__post_init__()

    @property
    def atoms(self) -> CrystalOptions:
        """The same without the file."""
        return CrystalOptions(self.material, self.plane, self.model, self.u, self.temperature)

    @property
    def symbol(self) -> str | None:
        return self.atoms.symbol

    @property
    def label(self) -> str:
        return self.atoms.label + (f" with {self.potential.name}" if self.potential else "")

    def settings(self, parse: Parser = units.parse_quantity) -> dict[str, Any]:
        file = {"model": None, "potential_file": str(self.potential)} if self.potential else {}
        return self.atoms.settings(parse) | file

    def bent(self, parse: Parser = units.parse_quantity, **geometry: Any) -> "BentCrystal":
        """With these further keywords of `BentCrystal`."""
        force = self.potential and vrjax.read_potential(self.potential)
        return vrjax.BentCrystal(**self.atoms.settings(parse), potential=force, **geometry)


@dataclass(frozen=True)
class ProfileOptions:
    """An uneven bend."""

    profile: Annotated[
        str | None,
        option(
            "--profile",
            "C1,C2",
            "Bend",
            "An uneven bend: Legendre's terms of the curvature, such as 0.0,-0.3.",
        ),
    ] = None

    def terms(self) -> tuple[float, ...]:
        words = [] if self.profile is None else listed("--profile", self.profile)
        return tuple(read("--profile", word, units.NUMBER) for word in words)


def listed(name: str, text: str) -> list[str]:
    """The items of a list with commas, unless one of those is likely to be a decimal comma."""
    words = text.split(",")
    for whole, rest in itertools.pairwise(words):
        fraction = re.fullmatch(r"(\d+)([^\d.]*)", rest)
        # Nobody gives an angle to a hundredth of a µrad, as 0,25urad would be.
        is_item = re.fullmatch(r"0(\D*)|[1-9]\d+\s*[uµμ]rad", rest)
        if re.fullmatch(r"\s*[+−-]?\d+", whole) and fraction and not is_item:
            raise ValueError(
                f"{name}: '{whole},{rest}' could be one number or two. Write a decimal point, as "
                f"in {whole}.{rest}. For two numbers, give the first a unit or a decimal point."
            )
    return words


def read_beam(
    crystal: AtomOptions, options: BeamOptions, divergence_rad: float, *details: str
) -> tuple["Beam", str, dict[str, Any]]:
    """The beam, with the title and the settings that `describe` gives."""
    projectile = options.projectile()
    if projectile.mass_gev is None:
        raise ValueError("Scattering depends on the mass. Give --mass, or name a --particle.")
    pv_gev = options.pv_gev(projectile)
    species = {"charge": projectile.charge, "mass_gev": projectile.mass_gev}
    beam = vrjax.Beam(pv_gev=pv_gev, divergence_rad=divergence_rad, **species)
    return beam, *describe(crystal, projectile, pv_gev, *details)
