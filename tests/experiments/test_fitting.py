import numpy as np
import pytest

import vrjax
from experiments.benchmark.fit import scipy_potential, silicon
from experiments.fitting.coverage import ACCEPTED, coverage


def test_one_sigma_intervals_cover_the_truth():
    for fraction in coverage("double parabola").values():
        assert ACCEPTED[0] <= fraction <= ACCEPTED[1]


def test_both_sides_of_the_benchmark_fit_the_same_potential():
    expected = silicon(u=0.075, screening_radius=0.17).cosines
    np.testing.assert_allclose(scipy_potential(0.075, 0.17).cosines, expected, atol=1e-12)


def test_the_numpyro_model_has_the_likelihood_of_the_fit():
    inference = pytest.importorskip("numpyro.infer.util")
    from experiments.fitting.posterior import model

    data = vrjax.example_measurements()[:3]
    fitted = vrjax.fit(vrjax.planar_potential, {"u": 0.075}, data)
    u, error = fitted.parameters["u"], fitted.errors["u"]
    below, best, above = (
        inference.log_density(model, (data,), {}, {"u": u + shift})[0]
        for shift in (-error, 0, error)
    )
    assert [best - below, best - above] == pytest.approx([0.5, 0.5], abs=0.05)
