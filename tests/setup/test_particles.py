import chex
import jax
import numpy as np
import pytest

from vrjax import Particles


def test_all_fields_have_one_shape():
    chex.assert_shape(jax.tree.leaves(Particles(np.zeros((2, 1)), [0, 0, 0])), (2, 3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x_m": np.nan}, "x_m must be finite"),
        ({"y_slope": 20.0}, "y_slope.*not µrad"),
        ({"delta": -1.0}, "delta.*above −1"),
        ({"alive": 1}, "True or False"),
        ({"x_m": "1 mm"}, "real number"),
        ({"y_m": np.zeros(2)}, "do not broadcast"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        Particles(**{"x_m": np.zeros(3), "x_slope": 0.0} | changes)


def test_only_the_living_are_checked_and_a_traced_fault_is_nan():
    slopes, alive = np.array([0.0, 20.0, 20.0]), np.array([True, True, False])
    found = jax.jit(lambda slopes, alive: Particles(0.0, slopes, alive=alive))(slopes, alive)
    np.testing.assert_array_equal(found.x_slope, [0.0, np.nan, 20.0])
    assert Particles(0.0, 20.0, alive=False).x_slope == 20.0
