import chex
import jax
import numpy as np
import pytest
from scipy.stats import ks_2samp, landau

import vrjax
from experiments.tracking import cumulative_errors, outcome, reference_case
from tests.beams.reference_beams import CRYSTALS, reference_beam
from vrjax.beams.track_limits import cross_section_notes

KEY, PROTONS = jax.random.key(0), vrjax.Beam(momentum_gev=400.0)
LENGTH, RADIUS = 1e-3, 10.0


def silicon(**changes):
    return vrjax.BentCrystal("Si", "110", **{"length_m": LENGTH, "radius_m": RADIUS} | changes)


def track(crystal, particles, beam=PROTONS, **options):
    return jax.device_get(vrjax.track(KEY, crystal, beam, particles, **options))


def many(count, x_m=0.0, x_slope=0.0, **more):
    return vrjax.Particles(np.full(count, x_m), x_slope, **more)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("uneven-channeling", 6000),
        ("uneven-reflection", 6000),
        ("lopsided-channeling", 6000),
        ("lopsided-reflection", 6000),
        pytest.param("long-germanium", 4000, marks=pytest.mark.slow),
        pytest.param("long-tev", 4000, marks=pytest.mark.slow),
    ],
)
def test_reference_crystals(name, count):
    case = CRYSTALS[name]
    crystal, beam, particles = reference_case(name, count)
    found = outcome(crystal, beam, particles)
    exit_rad = found.deflection_rad - particles.x_slope
    shares = {"channeled": found.channeled, "beyond_half_bend": -exit_rad > crystal.bend_rad / 2}
    for column, counted in shares.items():
        share = float(case[column])
        assert counted.mean() == pytest.approx(share, abs=3.5 * np.sqrt((share + 1e-3) / 2 / count))
    assert found.nuclear_exposure.mean() == pytest.approx(
        float(case["nuclear_exposure"]), abs=0.025
    )
    if case["median_exit_rad"]:
        assert np.median(exit_rad) == pytest.approx(float(case["median_exit_rad"]), abs=0.25e-6)


@pytest.mark.parametrize("switch", [2.75, 8.0])
def test_the_reflected_beam_is_the_reference_wherever_the_switch_is(switch):
    case = reference_beam("sps-reflection")
    found = outcome(*reference_case("sps-reflection", 6000), switch=switch)
    errors, shares = cumulative_errors(case, found.deflection_rad), case.cumulative
    assert np.all(abs(errors) < 3.5 * np.sqrt(shares * (1 - shares) / 6000))
    assert found.nuclear_exposure.mean() == pytest.approx(case.nuclear_exposure, abs=0.01)


def test_leaps_have_the_tails_of_steps():
    case = silicon(length_m=3e-4, entry_angle_rad=-4e-5), PROTONS, many(20_000)
    leaps, steps = outcome(*case), outcome(*case, switch=8.0, seed=1)
    for name in ("deflection_rad", "offset_m", "sideways_rad", "sideways_m"):
        a, b = abs(getattr(leaps, name)), abs(getattr(steps, name))
        assert ks_2samp(a, b).statistic < 0.02
        assert np.mean(a > np.quantile(b, 0.99)) == pytest.approx(0.01, abs=0.0035)


@pytest.mark.parametrize(("profile", "sagitta"), [((), 1 / 2), ((0.6, -0.3), 1 / 2 - 0.6 / 6)])
def test_a_channeled_particle_follows_the_planes(profile, sagitta):
    crystal = silicon(width_m=1e-3, entry_angle_rad=3e-4, curvature_profile=profile)
    out = track(crystal, many(300, 1e-4, -3e-4))
    assert 0.7 < out.channeled.mean() < 0.95
    offset = -3e-4 * LENGTH + sagitta * LENGTH**2 / RADIUS
    np.testing.assert_allclose(out.x_m[out.channeled], 1e-4 + offset, rtol=0, atol=4e-10)
    assert out.x_slope[out.channeled].mean() == pytest.approx(-3e-4 + LENGTH / RADIUS, abs=1.5e-6)
    np.testing.assert_allclose(out.path_m[out.alive], LENGTH, rtol=1e-6)


def test_under_a_miscut_it_leaves_by_the_side_with_part_of_the_bend():
    out = track(silicon(width_m=1e-3, miscut_rad=-5e-4), many(300, 3e-7))
    assert out.channeled.mean() > 0.8
    assert np.median(out.path_m) == pytest.approx(3e-7 / 5e-4, rel=0.005)
    assert out.x_slope[out.channeled].mean() == pytest.approx(3e-7 / 5e-4 / RADIUS, abs=1.5e-6)


def test_torsion_shifts_the_direction_that_channels():
    y, slope = np.array([-2e-3, 2e-3])[:, None, None], np.array([-4e-5, 4e-5])[:, None]
    out = track(silicon(torsion_rad_per_m=0.02), many(200, x_slope=slope, y_m=y))
    np.testing.assert_allclose(out.channeled.mean(-1), 0.85 * np.eye(2), atol=0.1)
    assert np.median(out.x_slope[1, 1]) == pytest.approx(4e-5 + LENGTH / RADIUS, abs=2e-6)


def test_paths_through_each_face():
    """At 70 TeV nothing scatters, and the convex face is at z²/2R."""
    crystal = silicon(radius_m=0.5, width_m=1e-6, height_m=2e-6)
    x, x_slope, y, y_slope, path = np.transpose(
        [
            (-0.21e-6, 1e-3, 0, 0, 0.4e-3),  # in and out by the convex face, at 0.3 and 0.7 mm
            (0.84e-6, 1e-3, 0, 0, 0.4e-3),  # out by the concave one at 0.2 mm, and back in at 0.8
            (1.25e-6, 0, 0, 0, 0.5e-3),  # in by the concave one
            (0.25e-6, 0, 0, 0, 0.5e-3),  # out by the convex one
            (0.5e-6, 1e-3, 2e-6, -5e-3, 0.4e-3),  # in by the top and out by the bottom
            (-0.26e-6, 1e-3, 0, 0, 0),  # past the convex face
        ]
    )
    out = track(crystal, vrjax.Particles(x, x_slope, y, y_slope), vrjax.Beam(momentum_gev=7e4))
    np.testing.assert_allclose(out.path_m, path, rtol=1e-3)
    assert np.all((out.delta < 0) == (path > 0))


def test_the_path_through_the_side_of_an_uneven_bend():
    """With c₁ = 1 the convex face is at z³/3RL."""
    crystal = silicon(radius_m=0.5, width_m=1e-3, curvature_profile=(1.0, 0.0))
    depth = np.array([0.2e-3, 0.5e-3, 0.9e-3])
    particles = vrjax.Particles(depth**3 / (3 * 0.5 * LENGTH) + 1e-3 * depth, -1e-3)
    out = track(crystal, particles, vrjax.Beam(momentum_gev=7e4))
    np.testing.assert_allclose(out.path_m, depth, rtol=1e-3)


def test_one_that_misses_drifts_and_a_dead_one_stays():
    x, y, alive = np.array([[-1e-3, 2e-3, 1e-4, 1e-4, np.nan], [0, 0, 0.6, 0, 0], [1, 1, 1, 0, 0]])
    given = vrjax.Particles(x, 1e-5, y, -2e-5, 1e-3, alive > 0)
    out = track(silicon(width_m=1e-3, height_m=1.0), given)
    np.testing.assert_array_equal(out.x_m, x + alive * 1e-5 * LENGTH)
    np.testing.assert_array_equal(out.y_m, y - alive * 2e-5 * LENGTH)
    for name in ("x_slope", "y_slope", "delta", "alive", "channeled", "path_m"):
        np.testing.assert_array_equal(getattr(out, name), getattr(given, name))


@pytest.mark.parametrize(
    ("material", "inelastic_m", "xi_per_m", "plasma_ev", "excitation_ev"),
    [("Si", 0.4657, 0.017825, 31.055, 173.0), ("Ge", 0.2683, 0.036007, 44.141, 350.0)],
)
def test_amorphous_absorption_and_energy_loss(
    material, inelastic_m, xi_per_m, plasma_ev, excitation_ev
):
    length, shape = np.array([[0.1], [2e-3]]), {"radius_m": np.inf, "entry_angle_rad": 0.02}
    out = track(vrjax.BentCrystal(material, "110", length_m=length, **shape), many(20_000))
    assert 1 - out.alive[0].mean() == pytest.approx(-np.expm1(-0.1 / inelastic_m), rel=0.045)
    absorbed_at = out.path_m[0][~out.alive[0]].mean()
    assert absorbed_at == pytest.approx(inelastic_m - 0.1 / np.expm1(0.1 / inelastic_m), rel=0.03)

    # Landau's distribution on Fermi's plateau, whose mode is ξ·(ln(2mξ/(ħωp)²) + 0.2).
    xi, loss = 2e-3 * xi_per_m, -400 * out.delta[1][out.alive[1]]
    mode = xi * (np.log(2 * 0.511e6 * 1e9 * xi / plasma_ev**2) + 0.2)
    levels = [0.05, 0.5, 0.9]
    expected = mode + xi * np.pi / 2 * (landau.ppf(levels) + 0.4293)
    np.testing.assert_allclose(np.quantile(loss, levels), expected, rtol=0.02)


def test_channeling_suppresses_absorption_and_energy_loss():
    """A break-up's length of 2 mm stands for the inelastic one, for the statistics."""
    crystal = silicon(entry_angle_rad=np.array([[0.0], [0.01]]))
    out = track(crystal, many(2000), breakup_length_m=2e-3, nuclear_collisions=False)
    aligned, amorphous = 1 - out.alive.mean(1)
    assert amorphous == pytest.approx(-np.expm1(-0.5), abs=0.035)
    assert 0.03 < aligned < 0.12
    assert 0.6 < np.median(out.delta[0][out.alive[0]]) / np.median(out.delta[1][out.alive[1]]) < 0.9


def test_elastic_and_diffractive_kicks_reach_the_particles():
    """In 50 mm, 5.7 % are kicked. Those beyond 0.15 GeV/c are mostly from single nucleons."""
    crystal = silicon(length_m=0.05, radius_m=np.inf, entry_angle_rad=0.02)
    out, without = (track(crystal, many(20_000), nuclear_collisions=on) for on in (True, False))
    rate = 0.05 / 0.4657 / 0.648
    hard = [np.mean(400 * np.hypot(x.x_slope, x.y_slope)[x.alive] > 0.15) for x in (out, without)]
    expected = 0.253 * np.exp(-120 * 0.15**2) + 0.052 * np.exp(-11.9 * 0.15**2) + 0.047 * 0.82
    assert hard[0] - hard[1] == pytest.approx(rate * expected, rel=0.2)
    assert np.mean(out.delta[out.alive] < -1.3e-3) == pytest.approx(rate * 0.047, rel=0.3)
    assert without.alive.all()


def test_each_particle_has_its_own_momentum_and_charge():
    beam = vrjax.Beam(charge=np.array([[1.0], [-1.0]]), mass_gev=0.938, momentum_gev=400.0)
    delta = np.array([0.0, 14.0])[:, None, None]  # 6 TeV/c has a critical radius of 10.1 m.
    out = track(silicon(), many(300, delta=delta), beam)
    (positive, negative), too_stiff = out.channeled.mean(-1)
    assert positive > 0.75 > 0.55 > negative > 0.1
    assert too_stiff.max() < 0.01


def test_ions_are_warned_of_and_slow_particles_stop():
    lead = vrjax.Beam("Pb208", momentum_gev=82 * 400.0)
    with pytest.warns(UserWarning, match="electromagnetically.*breakup_length_m"):
        assert track(silicon(), many(200), lead).channeled.mean() > 0.7
    with pytest.warns(UserWarning, match="Ionisation takes|angles to be small"):
        out = track(silicon(length_m=6e-4), many(20, x_slope=0.5), vrjax.Beam(momentum_gev=0.1))
    assert not out.alive.any()
    assert "geometric" in cross_section_notes(lead)[0]
    assert not cross_section_notes(PROTONS)


@pytest.mark.parametrize("shape", [(), (0,), (3, 0), (2, 1, 3), (2049,)])
def test_a_new_count_or_shape_compiles_nothing(shape, caplog):
    first = track(silicon(), many(7))
    with jax.log_compiles():
        out = vrjax.track(KEY, silicon(), PROTONS, vrjax.Particles(np.zeros(shape), 0.0))
        out = vrjax.track(KEY, silicon(), PROTONS, out) if not shape else out
    assert not caplog.records
    chex.assert_shape(jax.tree.leaves(out), shape)
    if out.x_m.size > 1:
        np.testing.assert_array_equal(np.ravel(out.x_slope)[:6], first.x_slope[:6])


def test_in_float32_under_jit_a_bad_particle_is_nan_and_the_rest_are_the_same():
    x, delta = np.linspace(-1e-4, 1e-3, 200), np.r_[np.zeros(199), -2.0]
    beam = vrjax.Beam(charge=np.array([1.0, -1.0]), mass_gev=0.938, momentum_gev=400.0)

    def tracked(x, delta):
        particles = vrjax.Particles(x[:, None], 1e-3, delta=delta[:, None])
        return vrjax.track(KEY, silicon(width_m=2e-3), beam, particles)

    eager = jax.device_get(tracked(x[:-1], delta[:-1]))
    with jax.enable_x64(False), jax.numpy_rank_promotion("raise"):
        out = jax.device_get(jax.jit(tracked)(x, delta))
    assert out.x_m.dtype == np.float32
    assert np.isnan(out.x_slope[-1]).all()
    assert not out.alive[-1].any()
    assert np.median(abs(out.x_slope[:-1] - eager.x_slope)) < 1e-9
    np.testing.assert_allclose(out.path_m[:-1], eager.path_m, rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"particles": np.zeros(3)}, "vrjax.Particles"),
        ({"beam": "proton"}, "vrjax.Beam"),
        ({"particles": many(3, delta=1e20)}, "out of the range"),
        ({"key": 1}, "jax.random.key"),
        ({"breakup_length_m": 0.0}, "breakup_length_m"),
        ({"crystal": silicon(length_m=np.full(2, 1e-3))}, r"length_m of shape \(2,\) and x_m"),
    ],
)
def test_refusals(changes, message):
    arguments = {"key": KEY, "crystal": silicon(), "beam": PROTONS, "particles": many(3)}
    with pytest.raises(ValueError, match=message):
        vrjax.track(**arguments | changes)
