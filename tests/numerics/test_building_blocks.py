import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from vrjax.numerics import chebyshev
from vrjax.numerics.derivatives import with_quick_derivatives
from vrjax.numerics.loops import bounded_loop
from vrjax.numerics.polynomials import horner, moments, taylor, value
from vrjax.numerics.quadrature import square_root_rule
from vrjax.numerics.roots import falling_root
from vrjax.numerics.schedule import in_chunks

TINY_TO_ONE = st.floats(-24, 0).map(lambda power: 10**power)
rule = jax.jit(square_root_rule, static_argnames=("order", "singular"))


@given(TINY_TO_ONE, TINY_TO_ONE)
def test_the_square_root_rule_however_near_the_roots(constant, linear):
    s, weight = rule(constant, linear, order=16, singular=True)
    root = np.sqrt(constant + linear * s + s**2)
    decades = [0, *10.0 ** np.arange(-24, 1, 3)]
    for power, tolerance in [(1, 1e-10), (-1, 1e-7)]:
        exact = mpmath.quad(
            lambda s, p=power: mpmath.exp(s) * mpmath.sqrt(constant + linear * s + s**2) ** p,
            decades,
        )
        assert np.sum(weight * np.exp(s) * root**power) == pytest.approx(
            float(exact), rel=tolerance
        )


def test_interpolation_and_divided_differences_of_the_exponential():
    @jax.jit
    def found(a, b):
        series = chebyshev.interpolate(jnp.exp(chebyshev.points(16)))
        powers = chebyshev.to_powers(series)
        return chebyshev.at_ends(series, 2), value(powers, b), horner(powers, a, a, b)

    ends, at_b, differences = found(0.25, -0.5)
    np.testing.assert_allclose(ends, np.exp([[-1] * 3, [1] * 3]), rtol=1e-10)
    assert at_b == pytest.approx(np.exp(-0.5), rel=1e-14)
    second = (np.exp(-0.75) - 1 + 0.75) / 0.75**2
    np.testing.assert_allclose(differences, np.exp(0.25) * np.array([1, 1, second]), rtol=1e-12)


def test_a_root_next_to_an_inflection_and_its_derivative():
    falling = jnp.asarray((-(Polynomial([0, 1]) ** 3)).coef.tolist() + [0.0] * 4)

    def cube_root(x):
        return falling_root(falling, -x, 0 * x, 0 * x + 0.9, 0 * x - 1, 0 * x + 1)

    x = jnp.array([1e-6, 0.001, -0.5])
    root, slope = jax.jit(lambda x: jax.jvp(cube_root, (x,), (jnp.ones(3),)))(x)
    np.testing.assert_allclose(root, np.cbrt(x), rtol=1e-11)
    np.testing.assert_allclose(slope, np.cbrt(x) / x / 3, rtol=1e-10)


def test_grouping_similar_points_keeps_each_result_in_its_place():
    def with_chunk_spread(x):
        return in_chunks(lambda y: (y, jnp.ptp(y) + 0 * y), x, cpu=128, gpu=128, alike=x)

    x = np.r_[np.random.default_rng(0).uniform(size=1500), 0, 1, 1]
    same, spread = jax.jit(with_chunk_spread)(x)
    np.testing.assert_array_equal(same, x)
    assert spread.max() < 0.2


def test_loops_in_reverse_mode_under_vmap():
    def power(x, count):
        def multiply(step, product):
            return jnp.where(step < count, product * x, product)

        return bounded_loop(multiply, jnp.ones_like(x), count, 11)

    def total(x, count):
        return in_chunks(lambda chunk: power(chunk, count), x, cpu=4, gpu=4).sum()

    x, counts = np.linspace(1, 2, 10), np.array([0, 4, 11])
    found = jax.jit(jax.vmap(jax.grad(total), (None, 0)))(x, counts)
    np.testing.assert_allclose(found, [n * x ** (n - 1) for n in counts], rtol=1e-14)


def test_taylor_terms_and_moments():
    rng = np.random.default_rng(0)
    polynomial, (weight, t) = Polynomial(rng.normal(size=13)), rng.normal(size=(2, 4, 3))
    terms = [polynomial.deriv(k)(t[0]) / float(mpmath.factorial(k)) for k in range(6)]
    found = jax.jit(lambda c, w, t: (taylor(c, t[0], 6), moments(w, t, 13)))
    found = found(polynomial.coef, weight, t)
    np.testing.assert_allclose(found[0], terms, rtol=1e-11)
    np.testing.assert_allclose(found[1], [(weight * t**k).sum(0) for k in range(13)], rtol=1e-12)


def test_quick_rules_give_the_first_derivatives_and_jax_the_rest():
    def function(scale, x):
        return scale * jnp.sin(x)

    # Each rule is marked by a wrong factor.
    marked = with_quick_derivatives(
        function,
        forward=lambda scale, x: 2 * function(scale, x),
        gradient=lambda weight, *given: jax.vjp(function, *given)[1](3 * weight),
    )

    def mapped(f):
        return lambda p: jax.vmap(f, (None, 0))(p[0], p[1:, None])

    point, forward, reverse = jnp.array([1.5, 0.3, 0.8]), jax.jacfwd, jax.jacrev
    first, second = forward(mapped(function))(point), jax.hessian(mapped(function))(point)
    for inner, mark in [(forward, 2), (reverse, 3)]:
        np.testing.assert_allclose(jax.jit(inner(mapped(marked)))(point), mark * first)
        for outer in (forward, reverse):
            np.testing.assert_allclose(jax.jit(outer(inner(mapped(marked))))(point), second)
