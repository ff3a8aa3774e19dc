"""One beam in one bent crystal, and the checks that commands make before they work."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from vrjax.cli.figures import figures
from vrjax.cli.options.groups import BeamOptions, BendOptions, CrystalOptions, Geometry, read
from vrjax.cli.output import MICRORADIAN
from vrjax.files import ions, units
from vrjax.physics.constants import EV_PER_GEV
from vrjax.physics.species import Particle

if TYPE_CHECKING:
    from vrjax.potentials.base import Potential

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the numbers (.csv).")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw them (.png, .pdf, .svg).")]

UNRESOLVED = "The potential's wells are too many or too fine to resolve."


class Case(NamedTuple):
    potential: "Potential"
    pv_gev: float
    geometry: Geometry
    title: str
    given: dict[str, Any]  # What the options said, under the keys of `vrjax angle --json`.

    def scales(self) -> dict[str, Any]:
        """The mean angle and its scales, by compiled programs that the commands share."""
        found = figures(self.potential, self.pv_gev, self.geometry.radius_m)
        if math.isnan(found["mean_angle"]):
            raise ValueError(UNRESOLVED)
        return found

    def warnings(self, scales: dict[str, Any]) -> list[str]:
        from vrjax.reflection.validity import limit_warnings, scattering_factor_of

        depth_ev = EV_PER_GEV * self.pv_gev * scales["critical_angle"] ** 2 / 2
        return limit_warnings(
            self.pv_gev,
            self.geometry.radius_m,
            critical_radius_m=scales["critical_radius"],
            critical_angle_rad=scales["critical_angle"],
            bend_rad=self.geometry.bend_rad,
            material=self.given.get("material"),
            factor=scattering_factor_of(self.potential, depth_ev, self.given["charge"]),
        )


def read_case(crystal: CrystalOptions, beam: BeamOptions, bend: BendOptions) -> Case:
    projectile = beam.projectile()
    pv_gev = beam.pv_gev(projectile)
    radius_m, length_m, bend_rad = geometry = bend.geometry()
    check_force(pv_gev, radius_m)
    title, given = describe(crystal, projectile, pv_gev, f"R = {radius_m:.5g} m")
    given |= {
        "radius_m": radius_m,
        "length_m": length_m,
        "bend_urad": None if bend_rad is None else bend_rad / MICRORADIAN,
    }
    return Case(crystal.build(projectile.charge), pv_gev, geometry, title, given)


def describe(
    crystal: CrystalOptions, projectile: Particle, pv_gev: float, *details: str
) -> tuple[str, dict[str, Any]]:
    """A title that ends its first line with `details`, and the settings as JSON has them."""
    title = ", ".join([crystal.label, projectile.name, f"pv = {pv_gev:.5g} GeV", *details])
    given = crystal.settings() | {
        "particle": projectile.name,
        "charge": projectile.charge,
        "mass_gev": projectile.mass_gev,
        "pv_gev": pv_gev,
        **ions.momenta(projectile, pv_gev),
    }
    return title + momenta_line(projectile, pv_gev), given


def momenta_line(projectile: Particle, pv_gev: float) -> str:
    """For an ion, a further line of a title."""
    shares = ions.describe_momenta(projectile, pv_gev)
    return f"\np = {shares}" if shares else ""


def check_force(pv_gev: float, radius_m: float) -> None:
    if pv_gev / radius_m == math.inf:
        raise ValueError(f"The radius {radius_m:g} m is too small: pv/R overflows.")


def check_outputs(output: Path | None, plot: Path | None, source: Path | None) -> None:
    """Refuse now what could not be written after the work, or would replace the input."""
    if output:
        from vrjax.files.series import check_csv_path

        check_csv_path(output)
        check_not_source(output, source)
    if plot:
        from vrjax.plots.style import check_plot_path

        check_plot_path(plot)


def check_not_source(output: Path, source: Path | None, role: str = "--potential reads") -> None:
    if source is None:
        return
    a, b = (path.expanduser().resolve() for path in (output, source))
    if a == b or (a.exists() and b.exists() and a.samefile(b)):
        raise ValueError(f"Cannot write {output}: it is the file that {role}.")


def read_angle(name: str, text: str | None) -> float | None:
    """The option in rad, if it was given."""
    if text is None:
        return None
    angle = read(name, text, units.ANGLE)
    if not abs(angle) <= 0.1:
        raise ValueError(f"{name} is {angle:g} rad, not a small angle. Give a unit, as in 20urad.")
    return angle


def angle_range(given: tuple[Any, Any], default: tuple[float, float]) -> tuple[float, float]:
    """The range from `--from` to `--to`, either of which may be None."""
    low, high = (d if g is None else g for g, d in zip(given, default, strict=True))
    if not low < high:
        raise ValueError(
            f"The range runs from {low / MICRORADIAN:g} to {high / MICRORADIAN:g} µrad. "
            "Give a --from that is below --to."
        )
    return low, high
