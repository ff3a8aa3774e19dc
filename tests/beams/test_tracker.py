import chex
import jax
import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import ks_2samp

import vrjax
from experiments.tracking import deflection_without_collisions
from tests.beams.reference_beams import reference_beam
from vrjax.beams.scales import highland_width

SILICON = vrjax.planar_potential("Si", "110")
PROTON = 0.938272
KEY = jax.random.key(0)
BATCH = 2048


def track(*crossing, crystal=SILICON, mass_gev=PROTON, batches=1, key=KEY):
    *rest, entry = crossing
    entries = np.broadcast_to(entry, batches * BATCH)
    return jax.device_get(vrjax.track_beam(key, crystal, *rest, entries, mass_gev=mass_gev))


@pytest.mark.parametrize(
    ("name", "batches"),
    [
        ("lead-channeling", 8),
        ("lhc-reflection", 4),
        ("electron-reflection", 8),
        pytest.param("sps-channeling", 24, marks=pytest.mark.slow),
        pytest.param("sps-reflection", 24, marks=pytest.mark.slow),
        pytest.param("pion-channeling", 24, marks=pytest.mark.slow),
        pytest.param("electron-channeling", 48, marks=pytest.mark.slow),
    ],
)
def test_reference_beams(name, batches):
    """Each to its tolerance, or to 3.5 standard errors where the sample allows no better."""
    beam, count = reference_beam(name), batches * BATCH
    offset = beam.divergence_rad * np.random.default_rng(0).standard_normal(count)
    crossing = *beam.arguments[1:4], beam.entry_angle_rad + offset
    found = track(*crossing, crystal=beam.crystal, mass_gev=beam.mass_gev, batches=batches)
    noise = 3.5 / np.sqrt(count)
    shares = np.r_[beam.cumulative, beam.channeled]
    below = np.mean((found.deflection_rad - offset)[:, None] < beam.exit_rad, axis=0)
    errors = abs(np.r_[below, found.channeled.mean()] - shares)
    assert np.all(errors < np.maximum(0.01, noise * np.sqrt(shares * (1 - shares))))
    assert found.nuclear_exposure.mean() == pytest.approx(beam.nuclear_exposure, abs=0.02)
    sideways = np.median(abs(found.sideways_rad))
    assert sideways == pytest.approx(beam.sideways_median_rad, rel=max(0.03, 1.2 * noise))


def test_without_scattering_it_is_deflection():
    """Half of these start beyond the switch, so leaps are held to the exact paths too."""
    slopes = 15e-6 * ndtri((np.arange(BATCH) + 0.5) / BATCH)
    position = float(SILICON.period) * (np.arange(BATCH) * (5**0.5 - 1) / 2 % 1)
    exact = vrjax.deflection(SILICON, 400.0, 2.0, 1e-4, 2e-5 + slopes[::2], position[::2])
    crystal = vrjax.BentCrystal("Si", "110", length_m=1e-4, radius_m=2.0, entry_angle_rad=2e-5)
    tracked = deflection_without_collisions(crystal, vrjax.Beam(pv_gev=400.0), slopes)
    assert np.mean(exact < -25e-6) > 0.03 < np.mean(exact > 0)
    assert ks_2samp(exact, tracked).statistic < 0.04


def test_steps_do_not_heat_a_channeled_beam():
    """Negative particles oscillate fastest. In 3 mm they take 6,000 steps, and none may escape."""
    crystal = vrjax.BentCrystal("Si", "110", length_m=3e-3, radius_m=np.inf)
    beam = vrjax.Beam("pi-", pv_gev=400.0)
    angles = deflection_without_collisions(crystal, beam, np.zeros(BATCH))
    minus = vrjax.planar_potential("Si", "110", charge=-1)
    assert abs(angles).max() == pytest.approx(float(vrjax.critical_angle(minus, 400.0)), rel=0.01)


def test_far_from_the_planes_the_width_is_a_little_below_highlands():
    found = track(400.0, np.inf, 5e-4, 1e-4, batches=4)
    for angles in (found.deflection_rad, found.sideways_rad):
        width = np.quantile(abs(angles), 0.6827)
        assert 0.85 < width / highland_width("Si", vrjax.Beam(pv_gev=400.0), 5e-4) < 1
    np.testing.assert_allclose(found.nuclear_exposure, 1, atol=0.15)
    assert not found.channeled.any()


def test_the_key_alone_decides():
    crossing = 400.0, 2.0, 5e-5, 0.0
    first, other = track(*crossing), track(*crossing, key=jax.random.key(1))
    chex.assert_trees_all_equal(first, track(*crossing))
    assert abs(np.corrcoef(first.deflection_rad, other.deflection_rad)[0, 1]) < 0.08
    assert abs(np.corrcoef(first.sideways_rad[1:], first.sideways_rad[:-1])[0, 1]) < 0.08
    old_style = jax.random.key_data(KEY)
    again = vrjax.track_beam(old_style, SILICON, *crossing[:3], np.zeros(BATCH), mass_gev=PROTON)
    chex.assert_trees_all_equal(first, again)


def test_keys_of_another_generator_and_the_check_on_their_reuse():
    crossing = SILICON, 400.0, 2.0, 5e-5, np.zeros(3000)
    with jax.default_prng_impl("rbg"):
        raw = vrjax.track_beam(jax.random.PRNGKey(0), *crossing, mass_gev=PROTON)
    with jax.debug_key_reuse(True):
        key = jax.random.key(0)
        checked = vrjax.track_beam(key, *crossing, mass_gev=PROTON)
        with pytest.raises(jax.errors.KeyReuseError):
            vrjax.track_beam(key, *crossing, mass_gev=PROTON)
    assert ks_2samp(raw.deflection_rad, checked.deflection_rad).statistic < 0.05


def test_a_crystal_of_no_length_does_nothing():
    found = track(400.0, np.inf, 0.0, 0.0)
    assert not found.deflection_rad.any()
    assert not found.sideways_rad.any()
    assert found.channeled.mean() > 0.99
    assert found.nuclear_exposure.mean() == pytest.approx(1, abs=0.2)


def test_in_float32_under_jit_and_vmap_a_bad_point_is_nan():
    lengths = np.array([5e-5, -1.0, 1e3, 1e-4])[:, None]

    def tracked(key, charge, lengths):
        crystal = vrjax.planar_potential("Si", "110", charge=charge)
        return vrjax.track_beam(key, crystal, 400.0, 2.0, lengths, np.zeros(200), mass_gev=PROTON)

    with jax.enable_x64(False):
        both = jax.jit(jax.vmap(tracked, (0, 0, None)))
        found = jax.device_get(both(jax.random.split(KEY), np.array([1.0, -1.0]), lengths))
    chex.assert_shape(list(found), (2, 4, 200))
    assert [x.dtype for x in found] == [np.float32, np.float32, bool, np.float32]
    assert np.isnan(found.deflection_rad[:, 1:3]).all()
    assert not found.channeled[:, 1:3].any()
    for index, bend in ((0, 25e-6), (3, 50e-6)):
        followed = found.deflection_rad[:, index][found.channeled[:, index]]
        assert followed.mean() == pytest.approx(-bend, abs=2e-6)
    assert found.nuclear_exposure[0, 3].mean() < 1 < found.nuclear_exposure[1, 3].mean()


@pytest.mark.slow
def test_chunks_leave_the_particles_as_they_are():
    """The program for a GPU has one chunk. It is run here, on the CPU."""

    @jax.jit
    def deflections(entry):
        return vrjax.track_beam(KEY, SILICON, 400.0, 2.0, 5e-5, entry, mass_gev=PROTON)[0]

    entry = np.linspace(-1e-5, 3e-5, 5001)
    anywhere = [jax.export.DisabledSafetyCheck.platform()]
    for_gpu = jax.export.export(deflections, platforms=["cuda"], disabled_checks=anywhere)(entry)
    assert np.quantile(abs(for_gpu.call(entry) - deflections(entry)), 0.9) < 1e-7


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"length_m": 2e3}, r"e\+\d+ steps, and the limit is 1e\+08.*length_m"),
        ({"key": 0}, "jax.random.key"),
        ({"key": jax.random.split(KEY)}, "one random key"),
        ({"crystal": vrjax.planar_potential("Si", "110", u=0)}, "u above 0"),
        ({"mass_gev": -1.0}, "mass_gev"),
        ({"entry_angle_rad": 50.0}, "not µrad"),
    ],
)
def test_refusals(changes, message):
    arguments = {"key": KEY, "crystal": SILICON, "pv_gev": 400.0, "radius_m": 10.0}
    arguments |= {"length_m": 1e-3, "entry_angle_rad": np.zeros(BATCH), "mass_gev": PROTON}
    with pytest.raises(ValueError, match=message):
        vrjax.track_beam(**arguments | changes)


@pytest.mark.parametrize("transform", [jax.grad, jax.jacfwd])
def test_derivatives_are_refused(transform):
    def deflection(radius):
        return vrjax.track_beam(KEY, SILICON, 400.0, radius, 1e-4, 0.0, mass_gev=PROTON)[0]

    with pytest.raises(ValueError, match="Differentiate beam_distribution"):
        transform(deflection)(10.0)
