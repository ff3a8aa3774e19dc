"""A crystal and a projectile, for commands that find the bend themselves."""

from typing import TYPE_CHECKING, Any, NamedTuple

from vrjax.cli.options.case import describe
from vrjax.cli.options.groups import Beam, Crystal
from vrjax.cli.options.scattering import check_scattering, vibrating

if TYPE_CHECKING:
    from vrjax.potentials.crystals import ThermalCrystal

# The library's refusals name arguments and remedies that these commands do not have.
PLAIN_WORDS = {
    ", or use track_beam": "",
    ", divergence_rad and smearing_rad": " and the divergence",
    "length_m": "the length in m",
    "radius_m": "the radius in m",
    "bend_rad (--bend)": "--bend",
    "divergence_rad (--divergence)": "--divergence",
}


class Subject(NamedTuple):
    crystal: "ThermalCrystal"
    pv_gev: float
    mass_gev: float
    title: str
    given: dict[str, Any]


def read_subject(crystal: Crystal, beam: Beam) -> Subject:
    mass_gev, projectile = check_scattering(crystal, beam), beam.projectile()
    pv_gev = beam.pv_gev(projectile)
    potential = vibrating(crystal.build(projectile.charge))
    return Subject(potential, pv_gev, mass_gev, *describe(crystal, projectile, pv_gev))
