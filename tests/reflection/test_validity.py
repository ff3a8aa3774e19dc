import numpy as np
import pytest

from vrjax.reflection.validity import limit_warnings, theory_applies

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
    ("material", "charge", "rough"),
    [("Si", -1, False), ("Si", 82, True), ("W", 1, True), (None, 1, True)],
)
def test_says_when_r_mult_is_outside_its_own_case(material, charge, rough):
    (warning,) = limit_warnings(288.0, 20.0, **SCALES | {"material": material}, charge=charge)
    assert ("rough guide" in warning) == rough
