import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from vrjax.beams.exits import Counted
from vrjax.beams.peaks import find_peaks

EDGES = np.linspace(-400, 200, 3001)


@given(st.lists(st.tuples(st.floats(0.1, 1), st.floats(1, 8)), min_size=1, max_size=5))
def test_gaussians_are_found_with_their_shares(peaks):
    weights, widths = np.array(peaks).T
    shares, places = weights / weights.sum(), -300 + 90 * np.arange(len(peaks))
    found = find_peaks(EDGES, lambda x: norm.cdf(x[:, None], places, widths) @ shares, 10, np.inf)
    np.testing.assert_allclose(found, np.c_[shares, places, widths], atol=0.01)


def test_the_horns_of_a_channeled_beam_are_one_peak():
    def below(x):
        return 0.5 + np.arcsin(np.clip(x / 7, -1, 1)) / np.pi

    [(share, place, _)] = find_peaks(EDGES, below, 10, np.inf)
    assert (share, place) == pytest.approx((1, 0), abs=0.1)


@pytest.mark.parametrize("count", [30, 300, 3000])
def test_noise_makes_no_peaks(count):
    angles = np.random.default_rng(count).uniform(-350, 150, count)
    assert len(find_peaks(EDGES, Counted.of(angles).below, 10, count)) == 1
