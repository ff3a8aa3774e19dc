import numpy as np
import pytest
from scipy.stats import norm, uniform

from vrjax.beams.peaks import Peak, fit_peak, quantiles
from vrjax.beams.summary import summarise

EDGES = np.linspace(-250, 100, 701)


def shares(found):
    return found.channeled, found.dechanneled_or_captured, found.reflected_or_passing


def beam(edges=EDGES):
    between = uniform(-190, 170).cdf(edges)
    return np.diff(0.6 * norm(-200, 2).cdf(edges) + 0.1 * between + 0.3 * norm(7, 4).cdf(edges))


@pytest.mark.parametrize(
    "edges", [EDGES, np.r_[-np.inf, -210 + np.arange(900) ** 1.5 / 90, np.inf]]
)
@pytest.mark.parametrize("channeled", [None, 0.6])
def test_three_known_parts_are_found(edges, channeled):
    found = summarise(edges, 1e5 * beam(edges), planes=-200, reach=10, channeled=channeled)
    assert shares(found) == pytest.approx((0.6, 0.1, 0.3), abs=1e-3)
    assert found.channeled_peak == pytest.approx((-200, 2), abs=0.02)
    assert found.main_peak == pytest.approx((7, 4), abs=0.01)


def test_a_noisy_histogram_in_rad():
    counts = np.random.default_rng(0).poisson(5000 * beam())
    found = summarise(1e-6 * EDGES, counts, planes=-200e-6, reach=10e-6)
    assert shares(found) == pytest.approx((0.6, 0.1, 0.3), abs=0.02)
    assert found.main_peak == pytest.approx((7e-6, 4e-6), abs=0.4e-6)


def test_an_even_tail_is_not_taken_for_capture():
    counts = np.diff(0.9 * norm(0, 3).cdf(EDGES) + 0.1 * norm(0, 15).cdf(EDGES))
    found = summarise(EDGES, counts, planes=-200, reach=10, channeled=0.0)
    assert found.dechanneled_or_captured == pytest.approx(0, abs=1e-4)
    assert found.channeled_peak is None


def test_a_skewed_main_part_is_kept_whole():
    counts = np.diff(0.5 * norm(12, 1).cdf(EDGES) + 0.5 * uniform(-10, 20).cdf(EDGES))
    found = summarise(EDGES, counts, planes=-200, reach=10, main_from=-15)
    assert found.dechanneled_or_captured == pytest.approx(0, abs=1e-9)
    assert found.main_moments == pytest.approx((6, (36 + 1 / 2 + 400 / 24) ** 0.5), abs=0.01)


def test_peaks_that_overlap_are_one():
    found = summarise(EDGES, np.diff(norm(-1, 5).cdf(EDGES)), planes=-3, reach=10, channeled=0.75)
    assert (*shares(found), found.channeled_peak) == (0.75, None, 0.25, None)
    assert found.main_peak == pytest.approx((-1, 5), abs=1e-3)


def test_a_wide_beam_is_not_taken_for_capture():
    edges = np.linspace(-500, 500, 1001)
    counts = np.diff(0.95 * norm(0, 100).cdf(edges) + 0.05 * norm(-100, 3).cdf(edges))
    found = summarise(edges, counts, planes=-100, reach=10, channeled=0.05)
    assert found.parts() == [
        ("Channeled", 0.05, None),
        ("Not channeled", 0.95, pytest.approx((0, 100), abs=0.1)),
    ]
    assert found.main_moments is None


def test_a_slope_is_no_peak():
    assert fit_peak(EDGES, np.exp(-EDGES[1:] / 30), Peak(-80, 20), lowest=-100) is None


def test_a_peak_in_one_bin():
    counts = 1.0 * (np.arange(700) == 500)
    peak = summarise(EDGES, counts, planes=-200, reach=10).main_peak
    assert 0 < peak.place < 0.5
    assert peak.width < 0.25


def test_quantiles_skip_empty_bins():
    found = quantiles(np.arange(5.0), np.array([0, 0, 0.5, 0.5, 1]), [0.25, 0.5, 0.75])
    assert found == pytest.approx([1.5, 2, 3.5])


def test_an_empty_histogram_is_refused():
    with pytest.raises(ValueError, match="empty"):
        summarise(EDGES, np.zeros(700), planes=-200, reach=10)
