"""The search among the maxima that the channeled peak's phase gives."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.spatial import KDTree

import vrjax
from tests.fitting.beam_test.toy import (
    BEND,
    FIRST_HARMONIC,
    SILICON,
    UNIT,
    ToySketch,
    toy_histogram,
    toy_response,
)
from vrjax.fitting.beam_test import rounds, run, search
from vrjax.fitting.beam_test.descent import Found, RunModel
from vrjax.fitting.beam_test.peak import cells
from vrjax.fitting.beam_test.valley import Valley

BEAM = vrjax.Beam(pv_gev=400.0)
LENGTH_M, HARMONIC = 5e-3, 1.1 * FIRST_HARMONIC
CRYSTAL = vrjax.BentCrystal("Si", "110", length_m=LENGTH_M, bend_rad=BEND * UNIT)


def valley_of(monkeypatch, errors, free=(), harmonics=0):
    """About silicon's own potential."""
    monkeypatch.setattr(RunModel, "widening", lambda self: 1.0)
    with jax.enable_x64():
        test = run.Test(toy_histogram(), CRYSTAL, BEAM, None)
        prepared = run.prepare_run(test, free, harmonics, 1.0)
        table = np.array([prepared.table[name] for name in prepared.further])
        model = RunModel(prepared, None, 1, dict(zip(prepared.further, table[:, 0], strict=True)))
        keys, jacobian = [(0, name) for name in model.values], np.diag(1 / np.array(errors))
        return Valley(Found([model], 0, 0, keys, table, [jacobian], jacobian[:0], "")), table[:, 0]


def test_the_lattice_has_a_point_for_each_radian_of_the_phase(monkeypatch):
    valley, _ = valley_of(monkeypatch, [0.01], free=["potential_scale"])
    (step,) = np.unique(np.diff(np.sort(valley.lattice(99), 0), axis=0).round(9))

    middle = float(SILICON.period) / 2
    energy = float(SILICON(middle)) + 0.4 * np.ptp(SILICON(np.array([0, middle])))
    reach = middle - brentq(lambda x: float(SILICON(x)) - energy, 0, middle)

    def slowness(angle):
        kinetic = energy - float(SILICON(middle + reach * np.sin(angle)))
        return reach * np.cos(angle) / np.sqrt(2 * kinetic / 400e9)

    phase = 2 * np.pi * LENGTH_M * 1e10 / (4 * quad(slowness, 0, np.pi / 2, epsrel=1e-3)[0])
    assert 0.6 < phase * step / 2 < 1


def test_the_lattice_fills_the_valley_from_its_middle(monkeypatch):
    errors = np.array([0.1, 0.03, 0.01])
    valley, middle = valley_of(monkeypatch, errors, harmonics=3)
    points = (valley.lattice(10_000) - middle) / errors
    distances = np.linalg.norm(points, axis=1)
    assert distances[0] == 0
    assert np.all(np.diff(distances) > -1e-9)
    assert 3.9 < distances[-1] <= 4
    truths = np.random.default_rng(0).uniform(-2, 2, (200, 3))
    assert KDTree(points).query(truths)[0].max() < 0.8
    np.testing.assert_allclose(
        np.linalg.norm((valley.lattice(9) - middle) / errors, axis=1), distances[:9]
    )


def test_only_the_deepest_of_close_points_is_kept(monkeypatch):
    valley, _ = valley_of(monkeypatch, [0.01], free=["potential_scale"])
    scales = np.array([[1.0], [1.001], [1.02], [1.021], [0.95]])
    assert valley.deepest(scales, [5, 4, 1, 2, 3], apart=1.0) == [2, 4, 1]


def fit_swaying(monkeypatch, fading):
    """The peak's tilt swings with the first harmonic, and fades by this much in each eV."""

    def sway(harmonic):
        return 0.5 * np.cos(22 * (harmonic - HARMONIC)) * np.exp(-fading * abs(harmonic - HARMONIC))

    monkeypatch.setattr(rounds, "solve_response", partial(toy_response, sway=sway))
    monkeypatch.setattr(search, "Sketch", ToySketch)
    histogram = toy_histogram(harmonic_1=HARMONIC, sway=sway(HARMONIC), particles=5000)
    return vrjax.fit_beam_tests([(histogram, CRYSTAL, BEAM)], harmonics=1).fits[0]


def test_the_one_maximum_that_fits_is_found_among_many(monkeypatch):
    fit = fit_swaying(monkeypatch, fading=3)
    assert (fit.converged, fit.warnings) == (True, ())
    assert fit.parameters["harmonic_1"] == pytest.approx(HARMONIC, abs=0.03)


def test_of_maxima_that_fit_alike_none_is_chosen(monkeypatch):
    fit = fit_swaying(monkeypatch, fading=0)
    assert fit.warnings[0].startswith("The shape of the channeled peak was left out")
    assert fit.errors["harmonic_1"] > 0.1
    assert fit.parameters["harmonic_1"] == pytest.approx(HARMONIC, abs=3 * fit.errors["harmonic_1"])


def test_a_valley_too_wide_to_search_keeps_the_first_fit(monkeypatch):
    monkeypatch.setattr(search, "_MOST_SKETCHES", 5)
    fit = fit_swaying(monkeypatch, fading=3)
    assert fit.warnings[0].startswith("The shape of the channeled peak was left out")


def test_a_step_through_many_radians_adds_no_counts_to_the_joined_peak(monkeypatch):
    def solved(sway):
        monkeypatch.setattr(rounds, "solve_response", partial(toy_response, sway=sway))
        near = rounds.ROUGH.solve(model.having(harmonic_1=FIRST_HARMONIC), None)
        return near.having(harmonic_1=FIRST_HARMONIC + 0.3).expected()

    monkeypatch.setattr(rounds, "solve_response", toy_response)
    with jax.enable_x64():
        prepared = run.prepare_run(run.Test(toy_histogram(), CRYSTAL, BEAM, None), (), 1, 1.0)
        model = search._first_model(prepared, None)
        still, swaying = solved(None), solved(lambda x: 0.2 * np.sin(22 * (x - FIRST_HARMONIC)))
    assert abs(swaying - still).max() > 0.3 * still.max()
    still, swaying = (cells(x, model.peak) for x in (still, swaying))
    np.testing.assert_allclose(swaying[still > 2000], still[still > 2000], rtol=0.01)
