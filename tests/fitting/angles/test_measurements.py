import numpy as np
import pytest

import vrjax

GOOD = {"pv_gev": 400, "radius_m": [3, 9, np.inf], "angle_rad": [9e-6, 13e-6, 16e-6]}


def test_single_values_fill_their_columns_and_rows_can_be_selected():
    data = vrjax.Measurements(**GOOD, material="silicon", plane=[220, "1-10", "111"], notes=["a"])
    assert data.pv_gev.tolist() == [400] * 3
    assert data.error_rad is None
    chosen = data[data.plane == "110"]
    assert (chosen.radius_m.tolist(), chosen.material.tolist()) == ([3, 9], ["Si", "Si"])
    assert (len(chosen), len(data[0]), chosen.notes) == (2, 1, ("a",))


def test_the_table_does_not_change():
    radius_m = np.array([3.0, 9.0, 20.0])
    data = vrjax.Measurements(**GOOD | {"radius_m": radius_m})
    radius_m[0] = 1
    assert data.radius_m[0] == 3
    with pytest.raises(ValueError, match="read-only"):
        data.radius_m[0] = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"error_rad": 0}, "error_rad must be positive.*pass None"),
        ({"angle_rad": np.nan}, "angle_rad must be finite"),
        ({"radius_m": -1}, "radius_m must be positive"),
        ({"charge": [1, 0, 1]}, "charge must be"),
        ({"pv_gev": [1, 2]}, r"pv_gev \(2,\), radius_m \(3,\)"),
        ({"radius_m": [], "angle_rad": []}, "no measurements"),
        ({"material": "Fe"}, "Unknown material"),
    ],
)
def test_bad_columns_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        vrjax.Measurements(**GOOD | change)
