"""All but the solver: a toy crystal, whose response is known in closed form, stands in for it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

import vrjax
from tests.fitting.beam_test.toy import BEND, SILICON, TRUTH, UNIT, toy_histogram, toy_response
from vrjax.fitting.beam_test import descent, likelihood, rounds
from vrjax.fitting.beam_test.likelihood import deviance, pull_slopes, pulls


@pytest.fixture
def fit(monkeypatch):
    monkeypatch.setattr(rounds, "solve_response", toy_response)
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


def test_a_poor_fit_says_so_first_and_widens_its_errors(fit, monkeypatch):
    histogram = toy_histogram(spread=0.4)
    found = fit(histogram)
    assert "does not describe all of the data" in found.warnings[0]
    monkeypatch.setattr(likelihood, "_BEYOND_CHANCE", np.inf)
    widening = np.sqrt(found.deviance / found.expected_deviance)
    assert widening > 1.2
    statistical = fit(histogram).errors["bend_rad"]
    assert found.errors["bend_rad"] == pytest.approx(widening * statistical)


def test_the_tails_of_each_arm_are_found(fit):
    found = fit(toy_histogram(tails=(0.05, 0.2)), free=["tails"])
    assert_true(found, TRUTH)
    for name, share in {"entry_tail_share": 0.05, "exit_tail_share": 0.2}.items():
        assert found.errors[name] < 0.01
        assert found.parameters[name] == pytest.approx(share, abs=3 * found.errors[name])
    assert found.deviance == pytest.approx(found.expected_deviance, rel=0.1)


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


def test_a_ripple_where_no_counts_are_expected_does_not_shrink_an_error(fit, monkeypatch):
    def rippled(setup, origin, entries, deflection, *others):
        response = toy_response(setup, origin, entries, deflection, *others)
        ripple = np.fft.rfft(np.exp(-((deflection + 12) ** 2))) * (response.knots > 2)[:, None]
        response.spectra[:, 0] += 1e-8 * ripple
        response.slopes["bend"][:, 0] += 1e-4 * ripple
        return response

    plain = fit(toy_histogram())
    monkeypatch.setattr(rounds, "solve_response", rippled)
    assert fit(toy_histogram()).errors == pytest.approx(plain.errors, rel=0.01)
