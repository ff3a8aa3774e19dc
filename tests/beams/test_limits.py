import pytest

import vrjax
from vrjax.beams.limits import (
    highland_width,
    radiation_length,
    scattering_radius,
    scattering_warnings,
)

PROTON, ELECTRON, MUON, LEAD = 0.938272, 0.000511, 0.10566, 193.69


@pytest.mark.parametrize(("material", "listed_m"), [("Si", 0.09370), ("W", 0.003504)])
def test_radiation_lengths_are_the_particle_data_groups(material, listed_m):
    crystal = vrjax.planar_potential(material, "110")
    assert radiation_length(crystal) == pytest.approx(listed_m, rel=3e-3)


def test_highlands_width_in_one_radiation_length():
    silicon = vrjax.planar_potential("Si", "110")
    assert highland_width(silicon, 13.6, 0.0937, ELECTRON) == pytest.approx(1e-3, rel=1e-4)


@pytest.mark.parametrize("charge", [1, -1, 82])
def test_in_silicon_the_scattering_radius_is_the_papers_for_the_pv_per_charge(charge):
    crystal = vrjax.planar_potential("Si", "110", charge=charge)
    radius = scattering_radius(crystal, 288.0 * abs(charge), float(vrjax.well_depth(crystal)))
    assert radius == pytest.approx(32, rel=2e-3)


def test_a_large_bend_is_named():
    silicon = vrjax.planar_potential("Si", "110")
    (warning,) = scattering_warnings(silicon, 1.0, 1e-5, PROTON, bend_rad=0.2)
    assert "0.2 rad" in warning


@pytest.mark.parametrize(
    ("charge", "pv_gev", "length_m", "mass_gev", "limits"),
    [
        (1, 400, 2e-3, PROTON, []),
        (-1, 0.855, 3e-5, ELECTRON, []),
        (1, 0.05, 1e-6, PROTON, []),
        (-1, 400, 0.1, MUON, []),
        (-1, 0.05, 1e-5, ELECTRON, ["quantum levels"]),
        (1, 100, 5e-3, ELECTRON, ["5.34 % of a radiation length"]),
        # Protons of 100 MeV lose 5.84 MeV·cm²/g in silicon: 14 MeV a cm, and 25 of pv = 190 MeV.
        (1, 0.19, 0.01, PROTON, ["about 13 % of pv"]),
        (1, 400, 0.05, PROTON, ["10 % of a nuclear interaction length"]),
        (82, 36900, 5e-4, LEAD, ["its size"]),
    ],
)
def test_each_limit_is_named(charge, pv_gev, length_m, mass_gev, limits):
    crystal = vrjax.planar_potential("Si", "110", charge=charge)
    warnings = scattering_warnings(crystal, pv_gev, length_m, mass_gev)
    assert len(warnings) == len(limits)
    assert all(limit in warning for limit, warning in zip(limits, warnings, strict=True))
