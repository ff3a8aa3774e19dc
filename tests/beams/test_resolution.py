import pytest

from vrjax import Beam, BentCrystal
from vrjax.beams.resolution import resolution_warnings


@pytest.mark.parametrize(
    ("radius", "length", "entry", "divergence", "profile", "cause"),
    [
        (10.0, 1e-4, 0.0, 0.0, (), "the beam so parallel"),
        (0.7, 1e-4, 5e-5, 3e-6, (), "its bend so tight"),
        (10.0, 1e-3, 5e-6, 0.0, (), "so nearly along the planes"),
        (10.0, 1e-3, 5e-5, 0.0, (0.1,), "in an uneven bend"),
        (10.0, 1e-3, 5e-6, 1e-6, (), None),
        (10.0, 1e-3, 0.0, 0.0, (), None),
        (10.0, 1e-3, 5e-5, 0.0, (), None),
        (0.7, 1e-4, 5e-5, 5e-6, (), None),
    ],
)
def test_the_cause_of_fine_detail_is_named(radius, length, entry, divergence, profile, cause):
    shape = {"length_m": length, "radius_m": radius, "curvature_profile": profile}
    crystal = BentCrystal("Si", "110", entry_angle_rad=entry, **shape)
    found = resolution_warnings([crystal], Beam(pv_gev=400, divergence_rad=divergence))
    assert [cause in message for message in found] == ([True] if cause else [])
