"""A fit of u and the screening radius to 60 angles, beside SciPy's `least_squares`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import least_squares

import vrjax
from experiments.benchmark.baseline import ScipySeries
from experiments.benchmark.timing import Row, best_seconds, seconds
from experiments.fitting.synthetic import exact_angles, with_noise

START = {"u": 0.09, "screening_radius": 0.17}
silicon = partial(vrjax.planar_potential, "Si", "110", model="moliere")


def scipy_potential(u: float, screening_radius: float) -> ScipySeries:
    """Molière's Si(110) in 32 harmonics, as many as vrjax takes at room temperature."""
    period, density = 5.431 / np.sqrt(8), 8 / 5.431**3
    k = 2 * np.pi * np.arange(1, 33) / period
    alpha, beta = np.array([[0.1], [0.55], [0.35]]), np.array([[6.0], [1.2], [0.3]])
    atom = np.sum(alpha / (k**2 + (beta / screening_radius) ** 2), axis=0)
    strength = 8 * np.pi * 14 * 14.3996454784 * density
    return ScipySeries(period, strength * atom * np.exp(-((k * u) ** 2) / 2))


def scipy_fit(data: vrjax.Measurements) -> np.ndarray:
    """With SciPy's defaults, which include a Jacobian by finite differences."""

    def pulls(values: np.ndarray) -> np.ndarray:
        series = scipy_potential(*values)
        reduced = [series.reduced_angle(force) for force in 0.1 * data.pv_gev / data.radius_m]
        return (np.sqrt(8e-9 / data.pv_gev) * reduced - data.angle_rad) / data.error_rad

    return least_squares(pulls, list(START.values())).x


def measure() -> Iterator[Row]:
    data = with_noise(exact_angles(silicon, 0.01, (1,)), np.random.default_rng(0))
    ours, theirs = partial(vrjax.fit, silicon, START, data), partial(scipy_fit, data)
    yield Row("First fit, with compilation", seconds(ours), "s")
    # Many short fits for each long one, since a single one is easily disturbed.
    *fast, slow = best_seconds(*[ours] * 10, theirs, repeats=3)
    yield Row("Two parameters, 60 angles", 1e3 * min(fast), "ms")
    yield Row("SciPy's least_squares over the SciPy baseline", 1e3 * slow, "ms")
    yield Row("Speed-up", slow / min(fast), "×", at_least=100)
    result = ours()
    apart = abs(theirs() - list(result.parameters.values())) / list(result.errors.values())
    yield Row("Distance between the two results", apart.max(), "σ", at_most=0.01)
