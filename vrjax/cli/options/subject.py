"""A crystal and a projectile, for commands that find the bend themselves."""

from typing import TYPE_CHECKING, Any, NamedTuple

from vrjax.cli.options.case import describe
from vrjax.cli.options.groups import BeamOptions, CrystalOptions
from vrjax.cli.options.scattering import check_scattering, vibrating

if TYPE_CHECKING:
    from vrjax.potentials.crystals import ThermalCrystal


class Subject(NamedTuple):
    crystal: "ThermalCrystal"
    pv_gev: float
    mass_gev: float
    title: str
    given: dict[str, Any]


def read_subject(crystal: CrystalOptions, beam: BeamOptions) -> Subject:
    mass_gev, projectile = check_scattering(crystal, beam), beam.projectile()
    pv_gev = beam.pv_gev(projectile)
    potential = vibrating(crystal.build(projectile.charge))
    return Subject(potential, pv_gev, mass_gev, *describe(crystal, projectile, pv_gev))
