import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vrjax
from tests.beams.reference_beams import real_crystal
from vrjax import Beam, BentCrystal, simulate

PROTONS = Beam(momentum_gev=400, divergence_rad=5e-6)
SHORT = {"length_m": 2e-4, "radius_m": 2.0}
SILICON = vrjax.planar_potential("Si", "110")


def assert_holds(found, wanted, shares):
    assert found.channeled == pytest.approx(wanted["channeled"], abs=shares)
    assert found.probability[0] == pytest.approx(wanted["beyond_half_bend"], abs=shares)
    assert found.nuclear_exposure == pytest.approx(wanted["nuclear_exposure"], abs=0.02)
    assert found.absorbed == pytest.approx(wanted["absorbed"], rel=0.07)
    if "median_exit_rad" in wanted:
        assert found.probability.sum() == pytest.approx(0.5, abs=shares)


@pytest.mark.parametrize("how", ["channeling", "reflection"])
@pytest.mark.parametrize("what", ["lopsided", "uneven"])
def test_reference_crystals(what, how):
    crystal, beam, wanted = real_crystal(f"{what}-{how}")
    edges = [-np.inf, -crystal.bend_rad / 2, wanted.get("median_exit_rad", np.inf)]
    assert_holds(simulate(crystal, beam, edges), wanted, 0.015)


@pytest.mark.parametrize("particle", ["proton", "pi-"])
def test_the_methods_agree_on_a_lopsided_potential(particle):
    cosines = np.asarray(SILICON.cosines)
    potential = vrjax.FourierPotential(SILICON.period, cosines, [1.5, 3.0, 1.0])
    shape = SHORT | {"entry_angle_rad": 4e-6}
    crystal = BentCrystal("Si", "110", **shape, potential=potential)
    beam = Beam(particle, momentum_gev=200, divergence_rad=1e-5)
    edges = np.r_[-np.inf, np.linspace(-110e-6, 30e-6, 29)]
    solved, tracked = (
        simulate(crystal, beam, edges),
        simulate(crystal, beam, edges, particles=20000),
    )
    below = (np.cumsum(x.probability) for x in (solved, tracked))
    np.testing.assert_allclose(*below, atol=0.015)
    assert solved.channeled == pytest.approx(float(tracked.channeled), abs=0.015)
    # The sines matter: without them the beam is another.
    even = vrjax.FourierPotential(SILICON.period, cosines, np.zeros(3))
    other = simulate(BentCrystal("Si", "110", **shape, potential=even), beam, edges)
    assert abs(np.cumsum(other.probability - solved.probability)).max() > 0.02


@pytest.mark.parametrize("eighths", [0, 4])
def test_a_potential_is_put_on_the_planes(eighths):
    n = np.arange(1, 33)
    moved = np.asarray(SILICON.cosines) * np.cos(2 * np.pi * n * eighths / 8)
    potential = vrjax.FourierPotential(SILICON.period, moved)
    given = simulate(BentCrystal("Si", "110", **SHORT, potential=potential), PROTONS)
    own = simulate(BentCrystal("Si", "110", **SHORT), PROTONS)
    assert given.channeled == pytest.approx(float(own.channeled), abs=3e-4)
    assert given.nuclear_exposure == pytest.approx(float(own.nuclear_exposure), abs=3e-4)
    assert ["moved by 0.5 of" in text for text in given.warnings()] == [True] * bool(eighths)


def test_what_is_left_out_is_named():
    parabola = vrjax.Parabolic(21.0, 1.92)
    crystal = BentCrystal("Si", "110", **SHORT, potential=parabola, width_m=1e-3, miscut_rad=1e-5)
    cusp, faces = simulate(crystal, PROTONS).warnings()
    assert "such as a cusp" in cusp
    assert "leaves out width_m, miscut_rad." in faces


def test_a_profile_of_zeros_is_an_even_bend():
    parallel, edges = Beam(momentum_gev=400), np.linspace(0, 2e-5, 9)
    crystal = {"length_m": 3e-4, "radius_m": 3.0, "entry_angle_rad": 26.8e-6}
    even, zeros = (
        simulate(BentCrystal("Si", "110", **crystal, curvature_profile=profile), parallel, edges)
        for profile in ((), (0.0, 0.0))
    )
    np.testing.assert_allclose(zeros.probability, even.probability, atol=1e-10)


def test_ends_that_are_bent_past_the_critical_radius_channel_nothing():
    def channeled(profile):
        crystal = BentCrystal("Si", "110", length_m=2e-4, radius_m=1.2, curvature_profile=profile)
        return simulate(crystal, PROTONS).channeled

    assert channeled((0.0, 0.0)) > 0.05
    assert channeled((0.9, 0.0)) < 1e-3


def test_unlike_crystals_in_a_row_agree_with_tracking():
    row = [
        BentCrystal("Si", "110", **SHORT, entry_angle_rad=3e-5),
        BentCrystal("Ge", "110", length_m=1e-4, radius_m=1.5, entry_angle_rad=1e-5),
    ]
    edges = np.r_[-np.inf, np.linspace(-70e-6, 40e-6, 23)]
    solved, tracked = simulate(row, PROTONS, edges), simulate(row, PROTONS, edges, particles=20000)
    below = (np.cumsum(x.probability) for x in (solved, tracked))
    np.testing.assert_allclose(*below, atol=0.015)
    assert solved.channeled == pytest.approx(float(tracked.channeled), abs=0.01)
    assert solved.nuclear_exposure == pytest.approx(float(tracked.nuclear_exposure), abs=0.02)


def test_no_large_peak_of_a_row_is_left_out():
    # The first channels half of the beam, and the second then reflects only the rest.
    row = [BentCrystal("Si", "110", **SHORT, entry_angle_rad=x) for x in (0, 7e-5)]
    found = simulate(row, PROTONS, [-np.inf, -5e-5], particles=4000)
    summary = found.summary()
    (_, share, deflected), (_, rest, reflected) = summary.parts()
    assert summary.by_peaks
    assert (share, share + rest) == pytest.approx((float(found.probability[0]), 1), abs=0.02)
    assert deflected.place == pytest.approx(-1e-4, abs=2e-6)
    assert 0 < reflected.place < 2e-5


@pytest.mark.parametrize("particles", [None, 500])
def test_arrays_broadcast(particles):
    lengths, widths = np.array([[1e-4], [2e-4]]), np.array([2e-6, 5e-6, 9e-6])
    crystal = BentCrystal("Si", "110", length_m=lengths, radius_m=2.0, u=[[0.08], [0.075]])
    beams = Beam(momentum_gev=400, divergence_rad=widths)
    found = simulate(crystal, beams, particles=particles)
    chex.assert_shape(found.probability, (2, 3, 500))
    chex.assert_shape([found.channeled, found.absorbed, found.summary()], (2, 3))
    alone = simulate(
        BentCrystal("Si", "110", **SHORT), PROTONS, found.edges_rad, particles=particles
    )
    np.testing.assert_allclose(found.probability[1, 1], alone.probability, atol=1e-9)
    assert found.summary()[1, 1].main_peak == pytest.approx(alone.summary().main_peak)
    assert found.warnings() == []


def test_tracking_can_be_traced():
    def probability(key, crystal):
        return simulate(crystal, PROTONS, [-np.inf, -5e-5, 0], particles=3000, key=key).probability

    arguments = jax.random.key(3), BentCrystal("Si", "110", **SHORT)
    np.testing.assert_allclose(jax.jit(probability)(*arguments), probability(*arguments), atol=0.01)


def share(numbers):
    length, sine, profile = numbers
    potential = vrjax.FourierPotential(1.92, SILICON.cosines, jnp.array([0, sine]))
    crystal = BentCrystal(
        *("Si", "110"),
        length_m=1e-4 * length,
        bend_rad=8e-5,
        potential=potential,
        curvature_profile=(0.0, profile),
    )
    return simulate(crystal, PROTONS, [-np.inf, -4e-5], capacity=1).probability[0]


@pytest.mark.slow
def test_slopes_in_the_length_a_harmonic_and_the_profile():
    point, steps = np.array([2.0, 0.5, -0.2]), 1e-3 * np.eye(3)
    values = jax.jit(jax.vmap(share))(np.r_[point + steps, point - steps])
    slopes = jax.jit(jax.grad(share))
    np.testing.assert_allclose(slopes(point), (values[:3] - values[3:]) / 2e-3, rtol=0.02)
    # The curvature would change its sign.
    assert np.isnan(slopes(np.array([2.0, 0.5, -1.5]))).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: simulate(SILICON, PROTONS), "crystal must be a vrjax.BentCrystal"),
        (lambda c: simulate([], PROTONS), "crystal must be a vrjax.BentCrystal"),
        (lambda c: simulate(c, 400.0), "beam must be a vrjax.Beam"),
        (lambda c: simulate(c, PROTONS, key=jax.random.key(0)), "key is for tracking"),
        (lambda c: simulate(c, PROTONS, particles=1e3), "particles must be a positive integer"),
        (lambda c: simulate(c, PROTONS, particles=9, key=3), "key must be"),
        (lambda c: jax.jit(simulate)(c, PROTONS), "give edges_rad"),
        (lambda c: simulate(c, PROTONS).rebinned(5, 1e-5, 0.0), "low_rad that is below"),
        (lambda c: vrjax.aligned_row(c, PROTONS, 0), "count must be from 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(BentCrystal("Si", "110", **SHORT))
