import numpy as np
import pytest

from vrjax.potentials.lattices import ELEMENTS, radiation_length
from vrjax.reflection.validity import limit_warnings, scattering_factor, theory_applies

# At 288 GeV = 16 × 18 GeV, R_mult is 32 m.
SCALES = {"critical_radius_m": 0.5, "critical_angle_rad": 1e-5, "material": "Si"}


def test_mask_and_warnings_have_the_same_edges():
    radii = np.array([0.5, 0.501, 16.0, 16.01, np.inf])
    expected = [False, True, True, False, False]
    assert theory_applies(288.0, radii, 0.5).tolist() == expected
    assert [not limit_warnings(288.0, radius, **SCALES) for radius in radii] == expected


def test_short_crystal():
    assert limit_warnings(288.0, 5.0, bend_rad=41e-6, **SCALES) == []
    (warning,) = limit_warnings(288.0, 5.0, bend_rad=39e-6, **SCALES)
    assert "4θc = 40 µrad" in warning


@pytest.mark.parametrize(
    ("material", "listed_m"), [("Si", 0.0937), ("Ge", 0.02301), ("W", 0.003504)]
)
def test_radiation_lengths_are_the_particle_data_groups(material, listed_m):
    assert radiation_length(ELEMENTS[material]) == pytest.approx(listed_m, rel=3e-3)


@pytest.mark.parametrize(
    ("case", "factor", "words"),
    [
        (("Si", -1, 3.135, 23.0), 1, "smaller."),
        (("Si", 16, 1.92, 21.22), 1 / 32, "crystal and charge."),
        (("W", 1, 1.92, 16 * 21.22), np.sqrt(0.003504 / 0.0937) / 2, "crystal and charge."),
        ((None, -16, 5.0, 5.0), 1 / 32, "rough guide."),
    ],
)
def test_r_mult_is_scaled_to_the_material_and_the_charge(case, factor, words):
    found = scattering_factor(*case)
    assert found == pytest.approx(factor, rel=2e-3)
    scales = SCALES | {"material": case[0], "factor": found, "critical_radius_m": 0}
    assert limit_warnings(288.0, 15.9 * factor, **scales) == []
    (warning,) = limit_warnings(288.0, 16.1 * factor, **scales)
    assert warning.endswith(words)
