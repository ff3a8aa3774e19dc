"""All but the solver: a toy crystal, whose response is known in closed form, stands in for it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.special import expit
from scipy.stats import poisson

import vrjax
from vrjax.fitting.beam_test import descent, search
from vrjax.fitting.beam_test.counts import Counts
from vrjax.fitting.beam_test.likelihood import deviance, pull_slopes, pulls
from vrjax.fitting.beam_test.response import KNOT_WIDTH, Response

SILICON = vrjax.planar_potential("Si", "110")
UNIT = 10.302e-6  # θc at 400 GeV
BEND, WIDTH = 8.0, 0.4
TRUTH = {"bend": BEND, "entry_offset": 0.3, "entry_resolution": 0.25, "exit_resolution": 0.4}


def toy(entry, bend):
    """The share that is channeled, and the deflection of the rest."""
    return 0.8 * np.exp(-(entry**2)), 1.3 * expit(3 * (entry - 1)) * expit(3 * (bend - entry))


def toy_response(setup, origin, entries, deflection, report, rough=None):
    k = 2 * np.pi * np.fft.rfftfreq(deflection.size, deflection[1] - deflection[0])
    knots = np.linspace(-6, origin["bend"] + 6, 120)

    def spectra(bend):
        t = np.clip(knots / origin["bend"], 0, 1)
        entry = knots + (bend - origin["bend"]) * t**3 * (10 - t * (15 - 6 * t))
        share, kick = (x[:, None] for x in toy(entry, bend))
        parts = np.stack([(1 - share) * np.exp(-1j * k * kick), share + 0 * k], axis=1)
        return parts * np.exp(1j * k * deflection[0] - (k * WIDTH) ** 2 / 2)

    slope = (spectra(origin["bend"] + 1e-4) - spectra(origin["bend"] - 1e-4)) / 2e-4
    spline = CubicSpline(knots, np.eye(knots.size)).c
    point = {"bend": np.array(origin["bend"])}
    return Response(point, knots, spline, spectra(origin["bend"]), {"bend": slope})


def toy_histogram(signs=(1, 1), *, scan=None, spread=0.0, particles=200_000):
    """Particle by particle. With `scan`, a goniometer of that scale turns the crystal."""
    random = np.random.default_rng(5)
    widths = [1.2, TRUTH["entry_resolution"], TRUTH["exit_resolution"], WIDTH, spread]
    beam, entry_error, exit_error, scattering, tilt = random.normal(0, widths, (particles, 5)).T
    if scan:
        beam = random.uniform(-4, 13, particles)
    # A response stands for beams of KNOT_WIDTH, which the fit takes out of the entry's error.
    entry_error *= np.sqrt(1 - (KNOT_WIDTH / TRUTH["entry_resolution"]) ** 2)
    entry = (beam - TRUTH["entry_offset"]) / (scan or 1) - tilt
    share, kick = toy(entry, BEND)
    deflection = np.where(random.random(particles) < share, entry - BEND, kick) + scattering
    measured = beam + entry_error, deflection + entry_error + exit_error
    edges = np.linspace(-4, 13 if scan else 4, 41), np.linspace(-13, 5, 73)
    counts = np.histogram2d(*measured, edges)[0]
    turned = Counts(counts, *edges).with_signs(*signs)
    return vrjax.Histogram(turned.values, UNIT * turned.deflection, UNIT * turned.entry)


@pytest.fixture
def fit(monkeypatch):
    monkeypatch.setattr(search, "solve_response", toy_response)
    return lambda histogram, **options: vrjax.fit_beam(
        histogram, SILICON, 400.0, 5e-4, mass_gev=0.938, **options
    )


def assert_true(found, truth):
    assert found.converged
    for name, value in truth.items():
        error = found.errors[f"{name}_rad"] / UNIT
        assert error < 0.03
        assert found.parameters[f"{name}_rad"] / UNIT == pytest.approx(value, abs=4 * error)


@pytest.mark.parametrize("signs", [(1, 1), (-1, 1), (1, -1), (-1, -1)])
def test_the_telescope_and_both_signs_are_found(fit, signs):
    histogram = toy_histogram(signs)
    found = fit(histogram)
    assert (found.entry_sign, found.deflection_sign) == signs
    assert_true(found, TRUTH | {"entry_offset": signs[0] * TRUTH["entry_offset"]})
    assert found.deviance == pytest.approx(found.expected_deviance, rel=0.15)
    assert found.histogram.counts.sum() == histogram.counts.sum()
    assert abs(found.pulls).max() < 5
    assert not found.warnings


def test_a_spread_of_orientation_is_told_from_the_resolutions(fit):
    histogram = toy_histogram(spread=0.4)
    assert_true(fit(histogram, free=["orientation_spread"]), TRUTH | {"orientation_spread": 0.4})
    assert "does not describe all of the data" in fit(histogram).warnings[0]


def test_a_goniometer_with_a_wrong_scale_does_not_pull_the_bend(fit):
    assert "entry_scale" not in fit(toy_histogram(scan=1.0)).parameters
    found = fit(toy_histogram(scan=1.15))
    assert_true(found, TRUTH)
    assert found.parameters["entry_scale"] == pytest.approx(1.15, abs=0.005)
    assert "goniometer" in found.warnings[0]


def test_deflection_alone(fit):
    whole = toy_histogram()
    found = fit(vrjax.Histogram(whole.counts.sum(axis=0), whole.deflection_edges_rad))
    both = np.hypot(TRUTH["entry_resolution"], TRUTH["exit_resolution"])
    assert_true(found, {"bend": BEND, "exit_resolution": both, "divergence": 1.2})
    assert np.isnan(found.parameters["entry_resolution_rad"])


def test_a_fit_that_has_not_converged_says_so_first(fit, monkeypatch):
    monkeypatch.setattr(descent, "_MOST_STEPS", 1)
    found = fit(toy_histogram())
    assert not found.converged
    assert found.warnings[0].startswith("The fit has not converged: it reached the limit")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"particles": 100}, {}, "holds 100 counts"),
        ({}, {"free": ["length"]}, "free may hold"),
        ({}, {"divergence_rad": 1e-6}, "Leave out divergence_rad"),
    ],
)
def test_refusals(fit, change, options, message):
    with pytest.raises(ValueError, match=message):
        fit(toy_histogram(**change), **options)


@pytest.mark.parametrize(("unit", "message"), [(1e-3, "under eight bins"), (0.15, "no channeled")])
def test_a_wrong_unit_is_suspected(fit, unit, message):
    right = toy_histogram()
    edges = unit * right.deflection_edges_rad, unit * right.entry_edges_rad
    with pytest.raises(ValueError, match=f"{message}.*Check its unit"):
        fit(vrjax.Histogram(right.counts, *edges))


@given(st.integers(0, 500), st.floats(1e-3, 500))
def test_pulls_are_roots_of_the_poisson_deviance(count, expected):
    counts, mean = np.array([float(count)]), np.array([expected])
    lost = poisson.logpmf(count, count) - poisson.logpmf(count, expected)
    assert deviance(counts, mean) == pytest.approx(2 * lost, rel=1e-6, abs=1e-8)
    slope = (pulls(counts, mean * 1.001) - pulls(counts, mean * 0.999)) / (0.002 * mean)
    assert pull_slopes(counts, mean, pulls(counts, mean)) == pytest.approx(slope, rel=1e-3)
