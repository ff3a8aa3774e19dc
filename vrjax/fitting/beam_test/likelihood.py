"""Poisson's likelihood, as residuals whose squares add up to the deviance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from vrjax.fitting.beam_test.counts import Floats
from vrjax.fitting.beam_test.peak import JoinedPeak, cells

_DRAWS = 30
_BEYOND_CHANCE = 5  # standard deviations of the deviance


class Quality(NamedTuple):
    """A deviance, and what chance alone would give."""

    value: float
    expected: float
    scatter: float

    @property
    def widening(self) -> float:
        """The factor on the errors: 1, unless the deviance is well above chance."""
        is_poor = self.value > self.expected + _BEYOND_CHANCE * self.scatter
        return (self.value / self.expected) ** 0.5 if is_poor else 1.0


def pulls(counts: NDArray, expected: Floats) -> Floats:
    """Signed roots of each bin's deviance, positive where there are more counts than expected."""
    ratio = counts / np.where(expected > 0, expected, 1)
    squares = 2 * (expected - counts + xlogy(counts, ratio))
    return np.sign(counts - expected) * np.sqrt(np.maximum(squares, 0))


def pull_slopes(counts: Floats, expected: Floats, pull: Floats) -> Floats:
    """The derivative of each pull in its expected count."""
    expected = np.where(expected > 0, expected, 1)  # An empty column has no slopes to multiply.
    return -np.divide(counts / expected - 1, pull, out=expected**-0.5, where=abs(pull) > 1e-4)


def deviance(counts: NDArray, expected: Floats) -> float:
    """Twice the log-likelihood lost against a perfect fit."""
    return float(np.sum(pulls(counts, expected) ** 2))


def fit_quality(counts: Floats, expected: Floats, peak: JoinedPeak | None) -> Quality:
    """Most bins are nearly empty, so chance is measured by seeded draws, not by the χ² law."""
    random = np.random.default_rng(0)
    totals = counts.sum(axis=1).astype(int)
    shares = (expected + 1e-300) / (expected + 1e-300).sum(axis=1, keepdims=True)
    samples = [counts, *(random.multinomial(totals, shares) for _ in range(_DRAWS))]
    value, *draws = (deviance(cells(sample, peak), cells(expected, peak)) for sample in samples)
    return Quality(value, float(np.mean(draws)), float(np.std(draws, ddof=1)))
