import jax
import numpy as np
from scipy.stats import norm

from vrjax.methods.kinetic.bins import accumulate

ANGLES = np.arange(-40, 41) / 4
between = jax.jit(
    lambda probability, edges: accumulate(probability, ANGLES[0], 0.25).between(edges)
)


def test_bins_of_a_gaussian():
    edges = np.r_[-np.inf, np.linspace(-4.03, 4.1, 60), np.inf]
    found = between(norm.pdf(ANGLES) / 4, edges)
    np.testing.assert_allclose(found, np.diff(norm.cdf(edges)), atol=1e-5)


def test_ripples_give_no_negative_bin_and_lose_nothing():
    ringing = np.sinc(1.7 * ANGLES)
    edges = np.r_[-np.inf, np.linspace(-9, 9, 60), np.inf]
    found = between(ringing / ringing.sum(), edges)
    assert found.min() >= 0
    np.testing.assert_allclose(found.sum(), 1, atol=1e-14)
