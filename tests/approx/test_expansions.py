import csv
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

import vrjax
from vrjax import DoubleParabolic, FourierPotential, Parabolic, SquareWell, TwoWell, approx

PV = 400.0
PER_REDUCED = np.sqrt(8e-9 / PV)
# Every call has three forces, so that each function compiles once for a class of potentials.
DECADES = np.array([1e-3, 1e-2, 1e-1])
TWO_WELLS = TwoWell(21.0, 5.0, 2.35, 0.78)


def silicon(plane="110", charge=1, **options):
    return vrjax.planar_potential("Si", plane, charge=charge, **options)


def reduced(function, potential, force, *extra):
    with np.errstate(divide="ignore"):
        radius = 0.1 * PV / np.broadcast_to(force, 3)
    return np.asarray(function(potential, PV, radius, *extra)) / PER_REDUCED


def from_constants(potential, force):
    limit, slope, log_slope = map(float, approx.nlo_log_constants(potential))
    return limit - force * (slope - log_slope * np.log(force))


def orders(potential, approximate, force=DECADES):
    """The powers of F with which the error falls, over each decade."""
    return np.diff(np.log10(abs(approximate - reduced(vrjax.mean_angle, potential, force))))


def one_well_by_scipy(potential, force):
    """G(F), where each period has one round barrier and the well reaches from one to the next."""
    period, x = float(potential.period), np.linspace(0, potential.period, 999)
    peak = x[np.argmax(potential(x))]
    tilted = jax.jit(lambda x: potential(x) - force * x)
    top = brentq(jax.jit(jax.grad(tilted)), peak - 0.1, peak + 0.1, xtol=1e-15)
    shore = brentq(lambda x: tilted(x) - tilted(top), top - period, top - period + 0.5, xtol=1e-15)
    cusps = top - (top - np.asarray(potential.cusps)) % period

    def root_of_depth(x):
        return max(float(tilted(top) - tilted(x)), 0) ** 0.5

    return quad(root_of_depth, shore, top, points=cusps, epsabs=1e-12, epsrel=0)[0] / period


def assert_error_is_squared_with_a_logarithm(potential, approximate):
    """error/F² = a + b·ln F changes equally over each decade. With F^(3/2), one is 3 times more."""
    if isinstance(potential, TwoWell):  # Its error of 4e-10 is less than the kernel promises.
        exact = [one_well_by_scipy(potential, force) for force in DECADES]
    else:
        exact = reduced(vrjax.mean_angle, potential, DECADES)
    scaled = (approximate - exact) / DECADES**2
    assert abs(scaled).max() < 0.02
    assert abs(np.diff(scaled, 2)[0]) < 0.02 * abs(scaled).max()


@pytest.mark.parametrize("plane", ["110", "111"])
@pytest.mark.parametrize("charge", [1, -1])
def test_reference_values(plane, charge):
    with (Path(__file__).parents[1] / "reference" / "approximations.csv").open() as file:
        rows = [
            r for r in csv.DictReader(file) if (r["plane"], r["charge"]) == (plane, f"{charge}")
        ]
    force = [float(row["force"]) for row in rows]
    for name in ["nlo_log", "nlo_static"][: 2 if charge > 0 else 1]:
        found = reduced(getattr(approx, name), silicon(plane, charge), force)
        np.testing.assert_allclose(found, [float(row[name]) for row in rows], rtol=1e-10)


def test_leading_order_is_the_straight_crystal_whatever_the_radius():
    expected = reduced(vrjax.mean_angle, silicon(), 0.0)
    np.testing.assert_allclose(reduced(approx.leading_order, silicon(), [0, 1, 100]), expected)
    np.testing.assert_allclose(reduced(approx.nlo_log, silicon(), 0.0), expected)


@pytest.mark.parametrize(
    "potential", [Parabolic(20.0, 1.92), SquareWell(20.0, 1.92), TWO_WELLS, silicon("111", u=0)]
)
def test_the_error_of_nlo_falls_as_the_force_squared(potential):
    found = orders(potential, reduced(approx.nlo, potential, DECADES))
    np.testing.assert_allclose(found, 2, atol=0.02)


@pytest.mark.parametrize(
    "potential",
    [
        silicon(),
        silicon(charge=-1),
        silicon("111", -1),
        silicon("111", -1, u=0),
        TwoWell(21.0, 5.0, 2.35, 0.78, -1),
        DoubleParabolic(20.0, 1.92, 0.3),
    ],
)
def test_the_error_of_nlo_log_falls_as_the_force_squared_up_to_a_logarithm(potential):
    for found in reduced(approx.nlo_log, potential, DECADES), from_constants(potential, DECADES):
        assert_error_is_squared_with_a_logarithm(potential, found)


@pytest.mark.parametrize(
    "potential", [silicon("111"), FourierPotential(2.0, [8.0, 1.0, 0.2], [0.0, 1.5, 0.0])]
)
def test_at_a_lopsided_top_the_cutoff_adds_a_term_that_the_constants_lack(potential):
    assert_error_is_squared_with_a_logarithm(potential, from_constants(potential, DECADES))
    force = DECADES / 1000
    term = reduced(approx.nlo_log, potential, force) - from_constants(potential, force)
    np.testing.assert_allclose(np.diff(np.log10(abs(term))), 1.5, atol=0.01)


def test_any_number_of_equal_wells_counts_as_one_short_period():
    thrice, once = (
        FourierPotential(6.0, [0, 0, 8.0], [0, 0, 3.0]),
        FourierPotential(2, [8, 0, 0], [3, 0, 0]),
    )
    np.testing.assert_allclose(
        reduced(approx.nlo_log, thrice, DECADES), reduced(approx.nlo_log, once, DECADES), rtol=1e-10
    )


@given(st.floats(1, 100), st.floats(0.5, 4), st.floats(1e-6, 0.99))
def test_the_parabolic_expansions_are_the_printed_ones(depth, period, tilt):
    force = tilt * 4 * depth / period
    wells = reduced(approx.nlo, Parabolic(depth, period), force / 2)
    np.testing.assert_allclose(wells, np.pi / 4 * depth**0.5 * (1 - tilt), rtol=1e-9)
    barriers = Parabolic(depth, period, -1)
    exact = depth**0.5 / 2 * (1 - tilt + tilt * np.log(tilt))
    np.testing.assert_allclose(reduced(approx.nlo_log, barriers, force), exact, atol=1e-9)
    assert from_constants(barriers, force) == pytest.approx(exact, abs=1e-8)


def test_the_constants_are_those_of_the_appendix():
    # For V = A·cos(2πx/d), the appendix's integral is d·ln(4/π)/(π·√(2A)).
    amplitude, period = 8.0, 2.0
    curvature = amplitude * (2 * np.pi / period) ** 2
    integral = period * np.log(4 / np.pi) / (np.pi * np.sqrt(2 * amplitude))
    log_slope = (8 * curvature) ** -0.5
    slope = log_slope * (1 + np.log(curvature * period / 2)) + integral / 2
    found = approx.nlo_log_constants(FourierPotential(period, [amplitude, 0, 0], [0, 0, 0]))
    np.testing.assert_allclose(found, [4 / np.pi * 2, slope, log_slope], rtol=1e-8)


def test_the_constants_of_a_cusp_are_its_nlo():
    assert approx.nlo_log_constants(TWO_WELLS).log_slope == 0
    expected = reduced(approx.nlo, TWO_WELLS, DECADES)
    np.testing.assert_allclose(from_constants(TWO_WELLS, DECADES), expected, rtol=1e-13)


def test_nlo_cutoff_against_adaptive_quadrature():
    crystal, cutoffs = silicon(), np.array([1e-3, 0.075, 0.9])
    n, period = np.arange(1, crystal.harmonics + 1), float(crystal.period)
    cosines = np.asarray(crystal.cosines)

    def integrand(x):
        return (2 * cosines @ np.sin(np.pi * n * x / period) ** 2) ** -0.5

    integrals = np.array([quad(integrand, r, period / 2, epsrel=1e-12)[0] for r in cutoffs])
    limit = reduced(approx.leading_order, crystal, 0.0)
    found = reduced(approx.nlo_cutoff, crystal, 2.0, cutoffs)
    np.testing.assert_allclose(limit - found, integrals, rtol=1e-9)
    uncut = reduced(approx.nlo_cutoff, TWO_WELLS, DECADES, np.zeros(3))
    np.testing.assert_allclose(uncut, reduced(approx.nlo, TWO_WELLS, DECADES), rtol=1e-14)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (approx.nlo, (silicon(), 1), "diverges. Use nlo_log"),
        (approx.nlo, (Parabolic(20, 2, -1), 1), "diverges. Use nlo_log"),
        (approx.nlo, (Parabolic(20, 2), 21), "gives a negative angle"),
        (approx.nlo, (Parabolic(20, 2), 41), "needs more than 1\\."),
        (approx.nlo_log, (Parabolic(20, 2), 1), "no round barrier top.*Use nlo\\."),
        (approx.nlo_log, (Parabolic(20, 2, -1), 41), "needs more than 1\\."),
        (approx.nlo_log, (silicon("111", -1), 13), "needs more than 3.9"),
        (approx.nlo_log, (TwoWell(21.0, 5.0, 2.2, 1.0, -1), 10.1), "needs more than 4\\."),
        (approx.nlo_static, (silicon(charge=-1), 1), "even at rest.*Use nlo_log"),
        (approx.nlo_static, (Parabolic(20, 2), 1), "must come from planar_potential"),
        (approx.nlo_cutoff, (silicon(), 1, np.zeros(3)), "cutoff must be from"),
        (approx.nlo_cutoff, (TWO_WELLS, 1, np.full(3, 0.4)), "width, 0.39 Å, got 0.4"),
        (approx.nlo_cutoff, (silicon(), 1, -0.1), "cutoff must be finite and not negative"),
        (approx.leading_order, (silicon(), -1), "radius_m must be positive"),
    ],
)
def test_where_an_expansion_does_not_apply_it_refuses(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        reduced(function, *arguments)


def test_a_quartic_top_has_no_expansion():
    quartic = FourierPotential(2.0, [8.0, -2.0, 0.0], [0.0, 0.0, 0.0])
    for function in approx.nlo, approx.nlo_log:
        with pytest.raises(ValueError, match="Use"):
            reduced(function, quartic, DECADES)
    with pytest.raises(ValueError, match="V″ = 0"):
        approx.nlo_log_constants(quartic)


def test_gradients_match_differences_and_are_nan_only_where_refused():
    def angle(parameters, radius):
        depth, period, delta, pv = parameters
        return approx.nlo_log(DoubleParabolic(depth, period, delta), pv, radius)

    parameters, radius = np.array([20.0, 1.92, 0.3, PV]), np.array([np.inf, 30.0, 0.5])
    gradient = jax.jit(jax.grad(angle))
    found = np.array([gradient(parameters, r) for r in radius])
    assert np.isnan(found[2]).all()
    valid = radius[[0, 1, 1]]
    for column, step in zip(found.T, np.diag(1e-4 * parameters), strict=True):
        change = angle(parameters + step, valid) - angle(parameters - step, valid)
        np.testing.assert_allclose(column[:2], change[:2] / (2 * step.sum()), 1e-7, 1e-15)


def test_line_fit_k_is_that_of_a_weighted_polyfit():
    pv, radius = np.array([400.0, 180.0, 400.0]), np.array([3.0, 4.0, 30.0])
    error = np.array([0.3e-6, 0.6e-6, 0.4e-6])
    scaled = np.sqrt(pv) * np.asarray(vrjax.mean_angle(silicon(), pv, radius))
    slope, limit = np.polyfit(pv / radius, scaled, 1, w=1 / (np.sqrt(pv) * error))
    expected = limit * abs(slope) / (2e-10 * silicon().period)
    found = approx.line_fit_k(silicon(), pv, radius, error_rad=error)
    assert found == pytest.approx(expected, rel=1e-12)


def test_line_fit_k_over_large_radii_is_k():
    found = approx.line_fit_k(Parabolic(20, 1.92), PV, np.array([np.inf, 2e6, 1e6]))
    assert found == pytest.approx(np.pi**2 / 8, rel=1e-5)
    with pytest.raises(ValueError, match="two or more different"):
        approx.line_fit_k(Parabolic(20, 1.92), PV, np.full(3, 7.0))
