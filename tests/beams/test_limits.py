import pytest

from vrjax import Beam, BentCrystal
from vrjax.beams.limits import model_warnings
from vrjax.beams.scales import highland_width

PROTON, ELECTRON, MUON, LEAD = 0.938272, 0.000511, 0.10566, 193.69


def test_highlands_width_in_one_radiation_length():
    assert highland_width("Si", Beam("e-", pv_gev=13.6), 0.0937) == pytest.approx(1e-3, rel=1e-4)


def test_a_large_bend_is_named_at_the_worst_point():
    crystal = BentCrystal("Si", "110", length_m=1e-5, bend_rad=[0.01, 0.2, 0.15])
    (warning,) = model_warnings([crystal], Beam(pv_gev=1.0))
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
        (1, 400, 0.05, PROTON, ["11 % of a nuclear interaction length"]),
        (82, 36900, 5e-4, LEAD, ["its size"]),
    ],
)
def test_each_limit_is_named(charge, pv_gev, length_m, mass_gev, limits):
    crystal = BentCrystal("Si", "110", length_m=length_m, bend_rad=0)
    warnings = model_warnings([crystal], Beam(pv_gev=pv_gev, charge=charge, mass_gev=mass_gev))
    assert len(warnings) == len(limits)
    assert all(limit in warning for limit, warning in zip(limits, warnings, strict=True))
