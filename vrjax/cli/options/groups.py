"""The crystal, the beam and the bend, as groups of options that any command can take."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

import vrjax
from vrjax.files import ions, units
from vrjax.files.notes import note
from vrjax.physics import species as particles
from vrjax.physics.species import Measure, Particle
from vrjax.potentials.names import MODELS, material_symbol, model_name, plane_name
from vrjax.scans.axes import as_axis, extremes

if TYPE_CHECKING:
    from vrjax.potentials.base import Potential

Parser = Callable[[str, units.Dimension], Any]

Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


def option(name: str, metavar: str, panel: str, help_text: str) -> Any:
    """An option that takes a value, listed in `panel` of the help."""
    return typer.Option(name, metavar=metavar, rich_help_panel=panel, help=help_text)


def read(
    name: str, text: str, dimension: units.Dimension, parse: Parser = units.parse_quantity
) -> Any:
    """The value of the option `name`, in `dimension.unit`. An error names the option."""
    try:
        return parse(text, dimension)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def read_positive(name: str, text: str, dimension: units.Dimension) -> float:
    """Like `read`, for a quantity that must be positive and finite."""
    value = read(name, text, dimension)
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {text}.")
    return value


@dataclass(frozen=True)
class CrystalOptions:
    """A material and a plane with their atomic model, or a potential from a file."""

    material: Annotated[str | None, typer.Argument(help="C (diamond), Si, Ge or W.")] = None
    plane: Annotated[str | None, typer.Argument(help="Miller indices, such as 110 or 111.")] = None
    model: Annotated[
        str | None,
        option("--model", "NAME", "Crystal", f"{MODELS[0]} (default), {', '.join(MODELS[1:])}."),
    ] = None
    u: Annotated[
        str | None,
        option("--u", "LENGTH", "Crystal", "Thermal amplitude, in Å if bare; 0 is at rest."),
    ] = None
    temperature: Annotated[
        str | None, option("--temperature", "KELVIN", "Crystal", "Sets u; 300K by default.")
    ] = None
    potential: Annotated[
        Path | None,
        option("--potential", "FILE", "Crystal", "A tabulated potential, for MATERIAL and PLANE."),
    ] = None

    def __post_init__(self) -> None:
        built_in = (self.material, self.plane, self.model, self.u, self.temperature)
        if self.potential is not None:
            if any(value is not None for value in built_in):
                raise ValueError(
                    "--potential gives the whole crystal. Leave out the material, the plane, "
                    "--model, --u and --temperature."
                )
        elif self.material is None or self.plane is None:
            raise ValueError("Give a material and a plane, such as Si 110, or --potential FILE.")
        if self.u is not None and self.temperature is not None:
            raise ValueError("Give --u or --temperature, not both: the temperature sets u.")

    @property
    def symbol(self) -> str | None:
        """The chemical symbol, which a potential from a file does not have."""
        return None if self.potential else material_symbol(self.material)

    @property
    def label(self) -> str:
        """`Si(110)`, or the file's name."""
        return self.potential.name if self.potential else f"{self.symbol}({plane_name(self.plane)})"

    def settings(self, parse: Parser = units.parse_quantity) -> dict[str, Any]:
        """The arguments of `planar_potential` that the options give, or the file's path."""
        if self.potential:
            return {"potential_file": str(self.potential)}
        settings = {
            "material": self.symbol,
            "plane": plane_name(self.plane),
            "model": model_name(MODELS[0] if self.model is None else self.model),
        }
        if self.u is not None:
            settings["u"] = read("--u", self.u, units.ATOMIC_LENGTH, parse)
        if self.temperature is not None:
            kelvin = read("--temperature", self.temperature, units.TEMPERATURE, parse)
            settings["temperature_k"] = kelvin
        return settings

    def build(self, charge: float = 1, parse: Parser = units.parse_quantity) -> "Potential":
        """The potential energy of a particle of that charge."""
        if self.potential:
            return vrjax.read_potential(self.potential, charge=charge)
        settings = self.settings(parse)
        return vrjax.planar_potential(**settings, charge=charge)


@dataclass(frozen=True)
class Species:
    """Which particle: by name, or by charge and mass."""

    particle: Annotated[
        str | None,
        option(
            "--particle", "NAME", "Beam", "proton (default), e-, positron, pi-, Pb208, 208Pb81+, …"
        ),
    ] = None
    charge: Annotated[
        str | None,
        option("--charge", "NUMBER", "Beam", "In place of --particle, or an ion's charge state."),
    ] = None
    mass: Annotated[
        str | None, option("--mass", "MASS", "Beam", "With --charge, such as 938.3MeV.")
    ] = None

    def projectile(self, parse: Parser = units.parse_quantity) -> Particle:
        """Its charge is an axis if `parse` makes one."""
        if self.mass is not None and self.particle is not None:
            raise ValueError("Give either --particle, or --charge and --mass.")
        if self.charge is None:
            if self.mass is not None:
                raise ValueError("--mass needs --charge.")
            found = particles.find_particle("proton" if self.particle is None else self.particle)
        else:
            charge = read("--charge", particles.sign_first(self.charge), units.NUMBER, parse)
            if self.particle is not None:
                found = _charge_states(particles.find_particle(self.particle), charge)
            else:
                mass = None if self.mass is None else read_positive("--mass", self.mass, units.MASS)
                found = particles.unnamed(f"charge {self.charge.strip()}", charge, mass)
        for remark in found.notes:
            note(remark)
        return found


def _charge_states(ion: Particle, charge: Any) -> Particle:
    """Several states share the mass of the bare nucleus, so that they share an axis of pv."""
    if not ion.is_ion:
        raise ValueError("Give either --particle, or --charge and --mass. Only an ion takes both.")
    axis = as_axis("--charge", charge)
    if axis.size > 200:
        raise ValueError(f"--charge: no ion has {axis.size:,} charge states.")
    states = [particles.in_charge_state(ion, value) for value in axis[:].tolist()]
    notes = max((state.notes for state in states), key=len)
    return states[0] if len(states) == 1 else ion._replace(charge=axis[:], notes=notes)


@dataclass(frozen=True)
class BeamOptions(Species):
    """A particle and one measure of its energy."""

    momentum: Annotated[
        str | None,
        option("--momentum", "P", "Beam", "Such as 400GeV, '6.8 Z TeV', '150 A GeV/c' or 100Tm."),
    ] = None
    energy: Annotated[str | None, option("--energy", "E", "Beam", "Total energy.")] = None
    kinetic: Annotated[
        str | None, option("--kinetic", "T", "Beam", "Kinetic energy, such as 400MeV/u.")
    ] = None
    pv: Annotated[str | None, option("--pv", "PV", "Beam", "Momentum times speed.")] = None

    @property
    def measure(self) -> Measure:
        """Which of the four options was given."""
        names: tuple[Measure, ...] = ("momentum", "energy", "kinetic", "pv")
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError("Give exactly one of --momentum, --energy, --kinetic and --pv.")
        return given[0]

    def given_gev(
        self, parse: Parser = units.parse_quantity, projectile: Particle | None = None
    ) -> Any:
        """The value of that option, for the whole particle."""
        projectile, text = projectile or self.projectile(), getattr(self, self.measure)
        dimension = ions.beam_dimension(self.measure, projectile)
        gev = read(f"--{self.measure}", text, dimension, parse)
        for unit in re.findall(r"[\d.]([^\d.,:]+)", text):
            ends = extremes(as_axis(self.measure, gev))
            if doubt := ions.total_energy_doubt(self.measure, unit, ends, projectile):
                note(doubt)
        return gev

    def pv_gev(self, projectile: Particle) -> float:
        given = self.given_gev(projectile=projectile)
        return float(particles.pv_gev(self.measure, given, projectile.mass_gev))


class Geometry(NamedTuple):
    """Length and bend are None when only the radius is known."""

    radius_m: float
    length_m: float | None
    bend_rad: float | None


@dataclass(frozen=True)
class BendOptions:
    """The radius alone, or any two of radius, length and bend angle."""

    radius: Annotated[
        str | None, option("--radius", "LENGTH", "Bend", "Such as 10m; inf is a straight crystal.")
    ] = None
    length: Annotated[
        str | None, option("--length", "LENGTH", "Bend", "Along the beam, such as 2mm.")
    ] = None
    bend: Annotated[
        str | None, option("--bend", "ANGLE", "Bend", "Length over radius, such as 200urad.")
    ] = None

    def geometry(self) -> Geometry:
        length = (
            None if self.length is None else read_positive("--length", self.length, units.LENGTH)
        )
        bend = None if self.bend is None else read_positive("--bend", self.bend, units.ANGLE)
        if bend is not None and bend >= 1:
            raise ValueError(
                f"--bend is {bend:g} rad, which no crystal takes. Give a unit, as in 200urad."
            )
        if self.radius is None:
            if length is None or bend is None:
                raise ValueError("Give --radius, or --length with --bend.")
            return Geometry(length / bend, length, bend)

        radius = read("--radius", self.radius, units.LENGTH)
        if radius <= 0:
            raise ValueError(f"--radius must be positive, got {self.radius}.")
        if bend is None:
            return Geometry(radius, length, None if length is None else length / radius)
        if length is not None:
            raise ValueError("Give only two of --radius, --length and --bend: they fix the third.")
        if radius == math.inf:
            raise ValueError("A straight crystal has no --bend. Give a finite --radius.")
        return Geometry(radius, radius * bend, bend)
