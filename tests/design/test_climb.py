"""The search, on shares that are known in closed form."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from vrjax.design.climb import Point, climb
from vrjax.design.search import Score
from vrjax.design.tolerance import find_tolerance

OPEN = np.full(2, np.inf)


def climbed(share, start, lower=-OPEN, upper=OPEN, most_steps=45):
    tried = []

    def evaluate(x):
        tried.append(tuple(x))
        slope = [(share(x + step) - share(x - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
        return Point(x, Score(share(x), 0.0, 1.0), np.array(slope))

    best, converged = climb(evaluate, evaluate(np.array(start, float)), lower, upper, most_steps)
    assert len(set(tried)) == len(tried)
    return best, converged


def hill(x):
    return 0.8 * np.exp(-0.05 * (x[0] - 1) ** 2 - 0.2 * (x[1] - x[0] / 2) ** 2)


def test_the_top_of_a_hill():
    best, converged = climbed(hill, [-1, 1])
    assert converged
    assert best.score.share == pytest.approx(0.8, abs=1e-4)


def test_an_optimum_on_a_bound_is_pressed_against_it():
    upper = np.array([0.2, np.inf])
    best, converged = climbed(hill, [-1, 1], upper=upper)
    assert converged
    np.testing.assert_allclose(best.settings, [0.2, 0.1], atol=0.02)
    assert best.pressed(-OPEN, upper).tolist() == [True, False]


def test_a_cliff_does_not_stall_the_climb():
    def share(x):
        return hill(x) * expit(-25 * (x[0] + x[1] - 0.5))

    best, converged = climbed(share, [-2, -0.5])
    wanted = minimize(lambda x: -share(x), [0, 0], method="Nelder-Mead", tol=1e-9)
    assert converged
    assert best.score.share == pytest.approx(-wanted.fun, abs=5e-4)


def test_running_out_of_steps_is_not_convergence():
    assert not climbed(hill, [-3, 1], most_steps=2)[1]


def test_tolerances_of_a_lopsided_peak():
    def share(x):
        return 0.7 - 0.01 * (x / (0.2 if x < 0 else 1.5)) ** 2

    found = find_tolerance(share, 0.7, 0.3, (-5, 5), filled=True)
    np.testing.assert_allclose(found[:2], [-0.2, 1.5], rtol=0.01)
    np.testing.assert_allclose(found.shares, [share(x) for x in found.values])
    assert np.isnan(find_tolerance(share, 0.7, 0.3, (0, 1), filled=False)[:2]).all()
