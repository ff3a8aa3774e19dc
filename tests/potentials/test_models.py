"""The base class, the models and Fourier series."""

import chex
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vrjax import DoubleParabolic, FourierPotential, Parabolic, Potential, SquareWell, TwoWell
from vrjax.potentials.base import cusp_positions, with_charge

X = np.linspace(-5.03, 5.07, 60).reshape(3, 20)
evaluate = jax.jit(lambda potential, x: potential(x))


def parabolic(x, depth, d, charge):
    return charge * depth * (2 * (x % d) / d - 1) ** 2


def double_parabolic(x, depth, d, delta, charge):
    r, d1, d2, v1, v2 = x % d, delta * d, (1 - delta) * d, delta * depth, (1 - delta) * depth
    tops = [depth - v1 * (2 * r / d1) ** 2, depth - v1 * (2 * (d - r) / d1) ** 2]
    return charge * np.select([r < d1 / 2, r > d - d1 / 2], tops, v2 * ((d - 2 * r) / d2) ** 2)


def two_well(x, v_long, v_short, d_long, d_short, charge):
    d = d_long + d_short
    r = x % d
    long = [v_long * (2 * r / d_long) ** 2, v_long * (2 * (d - r) / d_long) ** 2]
    short = v_long - v_short + v_short * ((d - 2 * r) / d_short) ** 2
    return charge * np.select([r < d_long / 2, r > d - d_long / 2], long, short)


def square_well(x, depth, d):
    return np.where(x % d == 0, 0, -depth)


def fourier(x, d, c1, c2, s1):
    k = 2 * np.pi / d
    return c1 * np.cos(k * x) + c2 * np.cos(2 * k * x) + s1 * np.sin(k * x)


each_model = pytest.mark.parametrize(
    ("build", "formula", "parameters"),
    [
        (Parabolic, parabolic, (21.0, 1.92, -2.0)),
        (DoubleParabolic, double_parabolic, (21.0, 1.92, 0.2, -2.0)),
        (TwoWell, two_well, (21.0, 7.0, 2.35, 0.78, -2.0)),
        (SquareWell, square_well, (21.0, 1.92)),
        (lambda d, c1, c2, s1: FourierPotential(d, [c1, c2], [s1]), fourier, (1.92, 8.0, 3.0, 2.0)),
    ],
    ids=["parabolic", "double-parabolic", "two-well", "square-well", "fourier"],
)


@each_model
def test_values_in_both_precisions(build, formula, parameters):
    expected = formula(X, *parameters)
    np.testing.assert_allclose(evaluate(build(*parameters), X), expected, rtol=0, atol=2e-13)
    with jax.enable_x64(False):
        potential = build(*parameters)
        single = evaluate(potential, X)
    assert all(leaf.dtype == np.float64 for leaf in jax.tree.leaves(potential))
    chex.assert_type(single, np.float32)
    np.testing.assert_allclose(single, expected, rtol=0, atol=1e-4)


@each_model
def test_derivatives_in_every_parameter(build, formula, parameters):
    point = np.array(parameters)
    derivatives = jax.jit(jax.jacrev(lambda p: build(*p)(X)))(point)
    steps = 1e-6 * np.eye(point.size)
    expected = [(formula(X, *(point + h)) - formula(X, *(point - h))) / 2e-6 for h in steps]
    np.testing.assert_allclose(derivatives, np.stack(expected, -1), rtol=1e-7, atol=1e-7)


@each_model
def test_one_bad_traced_parameter_spoils_its_own_potential(build, formula, parameters):
    rows = np.vstack([parameters, np.where(np.eye(len(parameters)), np.inf, parameters)])
    values = np.asarray(jax.jit(jax.vmap(lambda p: build(*p)(X)))(rows))
    np.testing.assert_allclose(values[0], formula(X, *parameters), rtol=0, atol=2e-13)
    assert np.isnan(values[1:]).all()


@pytest.mark.parametrize(
    ("potential", "cusps"),
    [
        (Parabolic(21, 2), [0]),
        (DoubleParabolic(21, 2, 0.2), [0.2, 1.8]),
        (TwoWell(21, 7, 3, 1), [1.5, 2.5]),
        (SquareWell(21, 2), [0]),
        (FourierPotential(2, [1]), []),
    ],
)
def test_cusps(potential, cusps):
    np.testing.assert_allclose(cusp_positions(potential), cusps, rtol=1e-15)


@given(st.floats(0.1, 10))
def test_square_well_has_a_wall_at_every_multiple_of_the_period(period):
    walls = np.arange(-30, 30).reshape(X.shape) * period
    np.testing.assert_array_equal(evaluate(SquareWell(21, period), walls), 0)
    np.testing.assert_array_equal(evaluate(SquareWell(21, period), walls + 1e-12), -21)


def test_long_series_keeps_its_digits_at_the_barrier_top():
    n = np.arange(1, 301)
    cosines, sines = 1 / n**2, (-1.0) ** n / n**3
    x = [0, 1e-7, 1e-4, 0.01, 0.3, 0.4999, 0.5]
    with mpmath.workdps(30):
        powers = [[mpmath.expjpi(2 * k * mpmath.mpf(t)) for k in n.tolist()] for t in x]
        expected = [float(mpmath.fdot(cosines - 1j * sines, row).real) for row in powers]
    values = evaluate(FourierPotential(1, cosines, sines), np.array(x))
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-15)


class Scallops(Potential):
    period: float

    def __call__(self, x):
        return jnp.abs(jnp.cos(jnp.pi * x / self.period))


class CuspField(Scallops):
    cusps: tuple = (1.0,)


class CuspProperty(Scallops):
    @property
    def cusps(self):
        return self.period / 2


class CuspMethod(Scallops):
    def cusps(self):
        return [self.period / 2]


class CuspTypo(Scallops):
    @property
    def cusps(self):
        return self.perod / 2


@pytest.mark.parametrize("kind", [CuspField, CuspProperty, CuspMethod])
def test_a_subclass_keeps_its_cusps_under_a_charge(kind):
    scaled = with_charge(kind(2.0), -3)
    assert cusp_positions(scaled).tolist() == [1.0]
    assert (scaled.period, scaled(0.0)) == (2, -3)


def test_a_fault_in_cusps_is_not_taken_for_smoothness():
    with pytest.raises(AttributeError, match="perod"):
        cusp_positions(CuspTypo(2.0))


def test_cusps_move_with_the_parameters():
    assert jax.grad(lambda d: cusp_positions(CuspMethod(d))[0])(2.0) == 0.5


def test_with_charge_keeps_what_the_kernel_and_closed_forms_read():
    model = jax.jit(with_charge)(Parabolic(21, 2, charge=2), -3)
    assert (type(model), model.charge) == (Parabolic, -6)
    series = with_charge(FourierPotential(2, np.ones(40)), -1)
    assert (series._widest_cell, series._cell_capacity) == (0.05, 256)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Parabolic(-21, 2), "depth must be positive.*-21"),
        (lambda: Parabolic(21, 2, charge=0), "neutral"),
        (lambda: Parabolic([20, 21], 2), "vmap"),
        (lambda: DoubleParabolic(21, 2, 1), "delta"),
        (lambda: TwoWell(21, 7, 3, 0), "width_short"),
        (lambda: SquareWell(21, "2"), "period must be a real number"),
        (lambda: FourierPotential(2, []), "at least one"),
        (lambda: FourierPotential(2, [[1, 2]]), "vmap"),
        (lambda: FourierPotential(2, [1], [np.nan]), "sines must be finite"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(ValueError, match=message):
        build()
