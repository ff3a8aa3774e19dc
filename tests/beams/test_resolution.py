import pytest

import vrjax
from vrjax.beams.resolution import resolution_warnings
from vrjax.methods.kinetic.chain import Course

PROTON = 0.938272


@pytest.mark.parametrize(
    ("radius", "length", "entry", "divergence", "cause"),
    [
        (10.0, 1e-4, 0.0, 0.0, "the beam so parallel"),
        (0.7, 1e-4, 5e-5, 3e-6, "its bend so tight"),
        (10.0, 1e-3, 5e-6, 0.0, "so nearly along the planes"),
        (10.0, 1e-3, 5e-6, 1e-6, None),
        (10.0, 1e-3, 0.0, 0.0, None),
        (10.0, 1e-3, 5e-5, 0.0, None),
        (0.7, 1e-4, 5e-5, 5e-6, None),
    ],
)
def test_the_cause_of_fine_detail_is_named(radius, length, entry, divergence, cause):
    course = Course([radius], [length], [entry], divergence, 0.0)
    found = resolution_warnings(vrjax.planar_potential("Si", "110"), 400.0, PROTON, 1.03e-5, course)
    assert [cause in message for message in found] == ([True] if cause else [])
