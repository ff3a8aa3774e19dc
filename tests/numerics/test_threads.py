import threading

import jax
import numpy as np
import pytest

import vrjax
from vrjax.numerics import threads


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 3)


@pytest.mark.parametrize(
    "shapes", [((10,), ()), ((7, 1), (1, 4)), ((2, 1, 1), (11, 3)), ((3,), (2, 3)), ((0, 9), (9,))]
)
def test_parts_of_one_shape_join_into_the_whole(shapes):
    a, b = (np.random.default_rng(0).random(shape) for shape in shapes)
    seen = []

    def work(part):
        seen.append(np.broadcast_shapes(*(x.shape for x in part)))
        return {"sum": jax.device_put(part[0] + 2 * part[1])}

    found = threads.in_parts(work, (a, b), least=2)["sum"]
    assert isinstance(found, jax.Array)
    np.testing.assert_array_equal(found, a + 2 * b)
    assert seen == [seen[0]] * (3 if found.size else 1)


def test_traced_or_placed_arrays_stay_whole():
    def size(x):
        return np.full(x.shape, x.size)

    x = np.ones(12)
    assert set(threads.in_parts(size, x, 2)) == {4}
    assert set(threads.in_parts(size, jax.device_put(x, jax.devices()[0]), 2)) == {12}
    assert jax.jit(lambda: threads.in_parts(size, x, 2))()[0] == 12
    assert jax.grad(lambda a: a * threads.in_parts(size, x, 2, shared=a)[0])(1.0) == 12


def test_workers_keep_the_callers_precision_and_never_wait_for_each_other():
    def inner(_):
        return threading.get_ident(), jax.config.jax_enable_x64

    with jax.enable_x64(False):
        found = threads.in_threads(lambda _: set(threads.in_threads(inner, range(4))), range(6))
    assert [[precise for _, precise in one] for one in found] == [[False]] * 6


def test_a_grid_of_angles_in_parts_is_that_of_its_rows():
    well = vrjax.Parabolic(20.0, 1.92)
    pv, radius = np.linspace(100, 400, 3)[:, None], np.linspace(2, 50, 8200)
    exact = vrjax.approx.closed_form(well, pv, radius)
    np.testing.assert_allclose(vrjax.mean_angle(well, pv, radius), exact, rtol=1e-9)
