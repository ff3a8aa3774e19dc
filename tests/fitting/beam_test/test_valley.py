import numpy as np

from vrjax.fitting.beam_test.descent import Found, RunModel
from vrjax.fitting.beam_test.valley import Valley

NAMES = "harmonic_1", "harmonic_2"


def found_at(point, deviance=0.0):
    """With errors of 0.1 and 0.05 in the two harmonics, whose sizes are 1."""
    model = RunModel(None, None, 1, dict(zip(NAMES, point, strict=True)))
    table, jacobian = np.array([[0, -9, 9, 1.0]] * 2), np.diag([10.0, 20.0])
    keys = [(0, name) for name in NAMES]
    return Found([model], deviance, 0, keys, table, [jacobian], np.zeros((0, 2)), "")


def place(models):
    return np.array([models[0].values[name] for name in NAMES])


def test_a_narrow_dip_beside_the_valleys_axis_is_on_a_later_line():
    hidden = np.array([0.55, -0.25])

    def deviance(models):
        return np.sum(place(models) ** 2) - 9 * np.exp(
            -np.sum((place(models) - hidden) ** 2) / 0.005
        )

    deepest = np.array([place(dips[0]) for dips in Valley(found_at([0, 0])).dips(deviance)])
    np.testing.assert_allclose(deepest[0], 0, atol=1e-12)
    np.testing.assert_allclose(np.sort(abs(deepest[:, 1])), abs(deepest[:, 1]), atol=1e-12)
    assert np.linalg.norm(deepest - hidden, axis=1).min() < 0.03


def test_hops_go_on_for_as_long_as_the_maxima_get_better():
    def settle(models):
        nearest = np.round(place(models) / 0.2) * 0.2
        return found_at(nearest, 1000 * abs(nearest[0] - 0.6))

    start = found_at([0, 0], 600)
    np.testing.assert_allclose(place(Valley(start).hopped(start, settle).models), [0.6, 0])
