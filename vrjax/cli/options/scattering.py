"""A real beam in a crystal of given length: the options and checks of commands that scatter."""

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from vrjax.cli.options.case import check_force, read_angle
from vrjax.cli.options.groups import BeamOptions, BendOptions, option
from vrjax.cli.options.objects import AtomOptions, ProfileOptions, read_beam
from vrjax.cli.output import MICRORADIAN

if TYPE_CHECKING:
    from vrjax import Beam, BentCrystal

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
    crystal: "BentCrystal"
    beam: "Beam"
    smearing_rad: float
    heading: str
    given: dict[str, Any]  # What the options said, under the keys of `vrjax beam --json`.

    def title(self, *details: str) -> str:
        """The heading, and a line with the length, `details` and the blur."""
        widths = {"divergence": self.beam.divergence_rad, "smearing": self.smearing_rad}
        blur = [f"{name} {microradians(x)} µrad" for name, x in widths.items() if x]
        terms = ", ".join(f"{term:g}" for term in self.crystal.curvature_profile)
        length = f"L = {1e3 * self.crystal.length_m:.5g} mm"
        line = ", ".join([length, *[f"profile ({terms})"] * bool(terms), *details, *blur])
        return f"{self.heading}\n{line}"


def read_beam_case(
    atoms: AtomOptions,
    beam: BeamOptions,
    bend: BendOptions,
    profile: ProfileOptions,
    blur: Blur,
    **shape: Any,
) -> BeamCase:
    """`shape` has further keywords of `BentCrystal`."""
    (divergence_rad, smearing_rad), terms = blur.widths(), profile.terms()
    length_m, bend_rad = length_and_bend(bend)
    radius_m = bend.geometry().radius_m
    found, heading, given = read_beam(atoms, beam, divergence_rad, f"R = {radius_m:.5g} m")
    check_force(given["pv_gev"], radius_m)
    crystal = atoms.bent(length_m=length_m, radius_m=radius_m, curvature_profile=terms, **shape)
    given |= {"radius_m": radius_m, "length_m": length_m, "bend_urad": bend_rad / MICRORADIAN}
    given |= {f"curvature_{n}": term for n, term in enumerate(terms, 1)}
    given |= {
        "divergence_urad": divergence_rad / MICRORADIAN,
        "smearing_urad": smearing_rad / MICRORADIAN,
    }
    return BeamCase(crystal, found, smearing_rad, heading, given)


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


def random_key(seed: int | None) -> Any:
    import jax

    return jax.random.key(read_seed(seed))


def read_width(name: str, text: str | None) -> float:
    width = read_angle(name, text) or 0.0
    if width < 0:
        raise ValueError(f"{name} must not be negative, got {text}.")
    return width
