"""A real beam in a crystal of given length: the options and checks of commands that scatter."""

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from vrjax.cli.options.case import Case, read_angle, read_case
from vrjax.cli.options.groups import BeamOptions, BendOptions, CrystalOptions, option
from vrjax.cli.output import MICRORADIAN

if TYPE_CHECKING:
    from vrjax.potentials.base import Potential
    from vrjax.potentials.crystals import ThermalCrystal

MOST_PARTICLES = 10**7

Seed = Annotated[
    int | None,
    typer.Option(
        metavar="NUMBER", rich_help_panel="Scattering", help="Of the random numbers; 0 by default."
    ),
]


@dataclass(frozen=True)
class Blur:
    """The beam's divergence and the detector's resolution."""

    divergence: Annotated[
        str | None,
        option("--divergence", "ANGLE", "Scattering", "The beam's rms, such as 5urad."),
    ] = None
    smearing: Annotated[
        str | None,
        option("--smearing", "ANGLE", "Scattering", "The rms by which a detector blurs the exit."),
    ] = None

    def widths(self) -> tuple[float, float]:
        """Both, in rad."""
        return read_width("--divergence", self.divergence), read_width("--smearing", self.smearing)


class BeamCase(NamedTuple):
    """The fields that `Case` leaves open are settled here."""

    case: Case
    crystal: "ThermalCrystal"
    mass_gev: float
    length_m: float
    bend_rad: float
    divergence_rad: float
    smearing_rad: float

    @property
    def given(self) -> dict[str, Any]:
        return self.case.given | {
            "divergence_urad": self.divergence_rad / MICRORADIAN,
            "smearing_urad": self.smearing_rad / MICRORADIAN,
        }

    def title(self, *details: str) -> str:
        """The case's own, and a line with the length, `details` and the blur."""
        widths = {"divergence": self.divergence_rad, "smearing": self.smearing_rad}
        blur = [f"{name} {microradians(x)} µrad" for name, x in widths.items() if x]
        line = ", ".join([f"L = {1e3 * self.length_m:.5g} mm", *details, *blur])
        return f"{self.case.title}\n{line}"

    def warnings(self, crystals: int = 1) -> list[str]:
        """On the limits of the model of scattering."""
        from vrjax.beams.limits import scattering_warnings

        length_m = crystals * self.length_m
        bend_rad = crystals * self.bend_rad
        return scattering_warnings(
            self.crystal, self.case.pv_gev, length_m, self.mass_gev, bend_rad
        )

    def scattering_width(self, crystals: int = 1) -> float:
        """Highland's, in rad."""
        from vrjax.beams.limits import highland_width

        length_m = crystals * self.length_m
        return highland_width(self.crystal, self.case.pv_gev, length_m, self.mass_gev)


def read_beam_case(
    crystal: CrystalOptions, beam: BeamOptions, bend: BendOptions, blur: Blur
) -> BeamCase:
    widths = blur.widths()
    length_m, bend_rad = length_and_bend(bend)
    mass_gev = check_scattering(crystal, beam)
    case = read_case(crystal, beam, bend)
    return BeamCase(case, vibrating(case.potential), mass_gev, length_m, bend_rad, *widths)


def check_scattering(crystal: CrystalOptions, beam: BeamOptions) -> float:
    """Refuse options that do not say enough for scattering. Returns the mass in GeV."""
    if crystal.potential:
        raise ValueError(
            "Scattering needs the crystal's atoms, and --potential gives only their potential. "
            "Name a material and a plane, such as Si 110."
        )
    mass_gev = beam.projectile().mass_gev
    if mass_gev is None:
        raise ValueError("Scattering depends on the mass. Give --mass, or name a --particle.")
    return mass_gev


def vibrating(potential: "Potential") -> "ThermalCrystal":
    from vrjax.potentials.crystals import ThermalCrystal

    if not isinstance(potential, ThermalCrystal):
        raise ValueError("Scattering comes from the atoms' vibration. Give a --u above 0.")
    return potential


def length_and_bend(bend: BendOptions) -> tuple[float, float]:
    _, length_m, bend_rad = bend.geometry()
    if length_m is None or bend_rad is None:
        raise ValueError("Give the crystal's --length, such as 2mm, or its --bend.")
    return length_m, bend_rad


def microradians(angle_rad: float) -> str:
    """To four digits, with no exponent for a large angle."""
    return f"{float(f'{angle_rad / MICRORADIAN:.4g}'):g}"


def particles_option(panel: str, help_text: str) -> Any:
    return typer.Option(
        "--particles", metavar="COUNT", parser=_whole_number, rich_help_panel=panel, help=help_text
    )


def _whole_number(text: str) -> int:
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise typer.BadParameter(f"Give a whole number, such as 20000 or 1e6, not {text!r}.")


def check_particles(particles: int) -> None:
    if not 2 <= particles <= MOST_PARTICLES:
        raise ValueError(f"--particles must be from 2 to {MOST_PARTICLES:,}, got {particles}.")


def read_seed(seed: int | None) -> int:
    if seed is not None and not 0 <= seed < 2**32:
        raise ValueError(f"--seed must be from 0 to {2**32 - 1}, got {seed}.")
    return seed or 0


def read_width(name: str, text: str | None) -> float:
    width = read_angle(name, text) or 0.0
    if width < 0:
        raise ValueError(f"{name} must not be negative, got {text}.")
    return width
