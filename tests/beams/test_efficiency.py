import math
from functools import partial
from unittest import mock

import jax
import numpy as np
import pytest
from scipy.special import erf

import vrjax
from experiments.efficiency import slopes
from experiments.gpu.efficiency import shares
from tests.beams.reference_beams import ROWS, real_crystal
from tests.gpu.test_lowered import lowered_for_cuda
from vrjax import Beam, BentCrystal, efficiency
from vrjax.beams import efficiency as module
from vrjax.beams.efficiency_limits import too_thin
from vrjax.matter.nuclear import absorption_per_m

SILICON = vrjax.planar_potential("Si", "110")
PROTONS = Beam(momentum_gev=400.0, divergence_rad=5e-6)


def silicon(length_m=2e-3, radius_m=10.0, **more):
    return BentCrystal("Si", "110", length_m=length_m, radius_m=radius_m, **more)


def numbers(found):
    return np.array([getattr(found, name) for name in module.RESULTS])


@pytest.mark.parametrize("name", ROWS)
def test_the_reference_beams(name):
    _, *planes = list(ROWS[name].values())[:3]
    row = {key: float(text) for key, text in list(ROWS[name].items())[3:]}
    bent = {key: row[key] for key in ("length_m", "radius_m", "entry_angle_rad")}
    beam = {key: row[key] for key in ("momentum_gev", "divergence_rad", "charge", "mass_gev")}
    found = efficiency(BentCrystal(*planes, **bent), Beam(**beam))
    tolerance = 0.01 if row["charge"] > 0 else 0.02
    assert found.channeled == pytest.approx(row["channeled"], abs=tolerance)
    assert found.nuclear_exposure == pytest.approx(row["nuclear_exposure"], abs=0.03)
    assert (found.absorbed == 0) == name.startswith("electron")


@pytest.mark.parametrize(
    "name", ["long-germanium", "long-tev", "long-180", "lopsided-channeling", "lopsided-reflection"]
)
def test_long_and_lopsided_crystals(name):
    crystal, beam, row = real_crystal(name)
    found = efficiency(crystal, beam)
    assert found.channeled == pytest.approx(row["channeled"], abs=0.01)
    assert found.nuclear_exposure == pytest.approx(row["nuclear_exposure"], abs=0.03)
    assert found.absorbed == pytest.approx(row["absorbed"], rel=0.07)


@pytest.mark.parametrize("radius_m", [1.5, 10.0, math.inf])
def test_no_length_gives_the_acceptance(radius_m):
    x = np.arange(16384) / 8192 * float(SILICON.period)
    tilted = np.asarray(SILICON(x)) - PROTONS.pv_gev / radius_m / 10 * x
    below = (np.maximum.accumulate(tilted[::-1])[::-1] - tilted)[:8192]
    trapped = erf(np.sqrt(below / 1e9 / PROTONS.pv_gev) / 5e-6).mean()
    found = efficiency(silicon(0.0, radius_m), PROTONS)
    np.testing.assert_allclose(numbers(found)[:3], [trapped, 1, 0], atol=1e-3)


@pytest.mark.parametrize("bent", [{"radius_m": 0.5}, {"radius_m": 1e-3}, {"entry_angle_rad": -0.1}])
def test_without_wells_or_alignment_it_is_amorphous(bent):
    found = efficiency(silicon(0.05, **bent), PROTONS)
    absorbed = -math.expm1(-0.05 * absorption_per_m(SILICON, PROTONS))
    np.testing.assert_allclose(numbers(found)[:3], [0, 1, absorbed], atol=2e-4)
    assert (found.dechanneling_length_m < 1e-12) == ("radius_m" in bent)


def test_the_share_decays_with_the_dechanneling_length():
    # The bend is tight enough that next to nothing comes back.
    short, long = (efficiency(silicon(length, 2.0), PROTONS) for length in (0.1, 0.15))
    decay = 0.05 / math.log(short.channeled / long.channeled)
    assert short.dechanneling_length_m == pytest.approx(decay, rel=0.01)


def test_a_beam_far_wider_than_the_levels_is_captured_as_its_parts_are():
    def share(entry, divergence):
        beam = Beam("pi-", momentum_gev=150.0, divergence_rad=divergence)
        return float(efficiency(silicon(2e-2, 5.0, entry_angle_rad=entry), beam).channeled)

    offsets = np.linspace(-4e-4, 2e-4, 61)
    weights = np.exp(-(((offsets + 5e-4) / 1e-3) ** 2) / 2) * 1e-5 / 1e-3 / math.sqrt(2 * math.pi)
    parts = [share(4e-3 + offset, 1e-5) for offset in offsets]
    assert share(3.5e-3, 1e-3) == pytest.approx(weights @ parts, rel=0.15)


def test_a_grid_is_its_points_and_sets_up_each_matrix_once():
    entry, radius = np.linspace(-1e-5, 2e-4, 20), np.array([3.0, 10.0, math.inf])
    built = []

    def counted(medium, curvature, planes, find=module.find_master):
        jax.debug.callback(built.append, curvature)
        return find(medium, curvature, planes)

    with mock.patch.object(module, "find_master", counted):
        grid = numbers(
            efficiency(silicon(radius_m=radius, entry_angle_rad=entry[:, None]), PROTONS)
        )
    assert len(built) == 3
    for i, j in (0, 0), (1, 2), (19, 1):
        one = efficiency(silicon(radius_m=radius[j], entry_angle_rad=entry[i]), PROTONS)
        np.testing.assert_allclose(grid[:, i, j], numbers(one), rtol=1e-8, atol=1e-12)
    assert efficiency(silicon(np.zeros((0, 2))), PROTONS).channeled.shape == (0, 2)


def test_float32_is_enough():
    cases = [(2e-3, 10.0), (0.07, math.inf), (0.07, 3.0), (1e-3, 0.72), (1e-3, 0.1), (0.0, 10.0)]
    for case in cases:
        with jax.enable_x64(False):
            single = numbers(efficiency(silicon(*case), PROTONS))
        assert single.dtype == np.float32
        double = numbers(efficiency(silicon(*case), PROTONS))
        np.testing.assert_allclose(single, double, rtol=2e-3, atol=5e-4)


@pytest.mark.optimised
@pytest.mark.parametrize("charge", [1.0, -1.0])
def test_slopes_along_whole_sweeps(charge):
    for sweep in slopes.sweeps(12):
        assert slopes.error("110", charge, *sweep).max() < 0.01


@pytest.mark.slow
def test_reverse_mode_agrees_and_is_finite_at_the_extremes():
    radii, lengths = (10, np.inf, 0.3, 1e-3, 10, -1), (0, 2e-3)
    points = np.array(
        [[400, radius, length, 0.075, 0, 0] for radius in radii for length in lengths]
    )
    points[1, 4:], points[9, 4] = (3e-6, 2e-6), 0.05

    reverse = jax.jit(jax.grad(lambda x: slopes.results("110", -1.0, x).sum()))(points)
    ones = np.eye(6)[:, None].repeat(12, 1)
    forward = np.array([slopes.with_slope("110", -1.0, points, one)[1].sum(1) for one in ones]).T
    assert np.isfinite(reverse[:-2]).all()
    assert np.isnan(reverse[-2:]).all()
    np.testing.assert_allclose(forward[:-2], reverse[:-2], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("crystal", "word"),
    [
        (silicon(), None),
        (silicon(5e-5), "oscillations long"),
        (silicon(radius_m=0.5), "critical radius"),
        (silicon(0.07), "nuclear interaction length"),
        (silicon(width_m=1e-3), "width_m"),
    ],
)
def test_warnings(crystal, word):
    found = efficiency(crystal, PROTONS).warnings()
    assert [word in text for text in found] == [True] * bool(word)


def test_refusals():
    with pytest.raises(ValueError, match=r"curvature_profile\. Use simulate"):
        efficiency(silicon(curvature_profile=(0.0, 0.1)), PROTONS)
    with pytest.raises(ValueError, match=r"crystal must be a vrjax\.BentCrystal"):
        efficiency(SILICON, PROTONS)


def test_a_narrow_beam_near_the_barrier_needs_a_longer_crystal():
    crystal = silicon(2e-4, entry_angle_rad=np.array([0, 9e-6]))
    beam = Beam(momentum_gev=400.0, divergence_rad=np.array([[0], [5e-6]]))
    assert too_thin(crystal, beam).tolist() == [[False, True], [False, False]]


@pytest.mark.slow
def test_the_program_of_a_gpu_gives_the_same_values():
    radii = np.geomspace(0.5, 100, 20)
    on_gpu = lowered_for_cuda(partial(shares, 400.0), radii)(radii)
    np.testing.assert_allclose(*on_gpu, shares(400.0, radii), rtol=1e-9)
