"""The closed forms and the exact kernel, which share no code, against each other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vrjax
from vrjax import DoubleParabolic, Parabolic, SquareWell, TwoWell
from vrjax.approx import closed_form
from vrjax.potentials.base import with_charge

PV, DEPTH, PERIOD = 400.0, 20.0, 1.92
THETA_C = np.sqrt(2 * DEPTH / (PV * 1e9))
R_C = 0.1 * PV * PERIOD / (4 * DEPTH)
# Every sweep has this length, so that the kernel compiles once.
POINTS = 200


def radii(most_tilt, least_tilt=1e-9):
    """R = ∞, and Rc/R spread both evenly and logarithmically between the two."""
    tilts = np.linspace(least_tilt, most_tilt, 100), np.geomspace(least_tilt, most_tilt, 99)
    return np.append(np.inf, R_C / np.concatenate(tilts))


def relative_error(model, radius):
    exact = np.asarray(vrjax.mean_angle(model, PV, radius))
    return abs(np.asarray(closed_form(model, PV, radius)) - exact) / exact[0]


def silicon_111(charge=1):
    return TwoWell(DEPTH, DEPTH / 3, 0.75 * PERIOD, 0.25 * PERIOD, charge)


@pytest.mark.parametrize(
    "model",
    [
        Parabolic(DEPTH, PERIOD),
        Parabolic(DEPTH, PERIOD, -1),
        Parabolic(DEPTH / 2, PERIOD, -2.5),
        SquareWell(DEPTH, PERIOD),
        silicon_111(),
        TwoWell(DEPTH, 2.0, 1.2, 0.7),
        TwoWell(3.0, 7.0, 1.2, 0.7, charge=2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_exact_forms_match_the_kernel_at_every_radius(model):
    assert relative_error(model, radii(2.5)).max() < 1e-10


@pytest.mark.parametrize("delta", [0.001, 0.042, 0.15, 0.5, 0.9])
def test_double_parabolic_matches_the_kernel_over_its_whole_range(delta):
    model = DoubleParabolic(DEPTH, PERIOD, delta)
    # The paper's bound: R < pv·(√d + √d₂)²/4V₁.
    largest = 0.1 * PV * PERIOD * (1 + np.sqrt(1 - delta)) ** 2 / (4 * delta * DEPTH)
    assert relative_error(model, radii(1.2, R_C / largest * (1 + 1e-12))).max() < 1e-10
    with pytest.raises(ValueError, match=f"radius_m must be inf or at most {largest:.6g}"):
        closed_form(model, PV, np.full(POINTS, largest * (1 + 1e-9)))


@pytest.mark.parametrize(("delta", "excess"), [(0.042, 0.0012), (0.15, 0.018)])
def test_the_negative_limit_has_arctan_where_the_paper_prints_arth(delta, excess):
    model, straight = DoubleParabolic(DEPTH, PERIOD, delta, -1), np.full(POINTS, np.inf)
    exact = vrjax.mean_angle(model, PV, straight)[0]
    z = np.sqrt(delta / (1 - delta))
    printed = THETA_C * np.sqrt(1 - delta) * (1 + delta * (z + 1 / z) * np.arctanh(z))
    assert relative_error(model, straight).max() < 1e-10
    assert printed / exact - 1 == pytest.approx(excess, rel=0.03)


def test_the_negative_double_parabolic_slope_is_right_to_first_order_in_delta():
    models = [DoubleParabolic(DEPTH, PERIOD, delta, -1) for delta in (0.01, 0.02)]
    small, large = (relative_error(model, radii(1e-4))[-1] for model in models)
    assert large / small == pytest.approx(4, rel=0.03)


def test_the_negative_two_well_form_is_right_to_next_to_leading_order():
    radius = np.append(np.inf, R_C * np.geomspace(1e2, 1e3, POINTS - 1))
    error = relative_error(silicon_111(-1), radius)
    assert error[0] < 1e-10
    assert error[1] / error[-1] == pytest.approx(100, rel=0.05)


def test_the_simplified_double_parabolic_form_is_the_parabolic_one_of_its_well():
    delta, radius = 0.042, radii(0.99, 0.02)
    simplified = closed_form(Parabolic((1 - delta) * DEPTH, (1 - delta) * PERIOD), PV, radius)
    printed = np.pi / 2 * THETA_C * np.sqrt(1 - delta) * (1 - R_C / radius) ** 2
    np.testing.assert_allclose(simplified, printed, rtol=1e-12)
    exact = vrjax.mean_angle(DoubleParabolic(DEPTH, PERIOD, delta), PV, radius)
    np.testing.assert_allclose(simplified, exact, rtol=2e-3)


def test_the_papers_rounded_limits_and_series():
    straight = np.full(POINTS, np.inf)
    for charge, printed in (1, 1.4), (-1, 1.2):
        found = closed_form(silicon_111(charge), PV, straight) / THETA_C
        np.testing.assert_allclose(found, printed, atol=0.01)
    radius = radii(0.01)
    half_drop = 2 * R_C / radius
    rest = closed_form(SquareWell(DEPTH, PERIOD), PV, radius) / THETA_C - (2 - half_drop)
    assert (abs(rest + half_drop**2 / 3) <= half_drop**3 + 1e-15).all()


def test_autodiff_of_the_kernel_gives_the_models_k():
    models = Parabolic(DEPTH, PERIOD), SquareWell(DEPTH, PERIOD), silicon_111()
    found = [vrjax.k_factor(model, PV, np.inf) for model in models]
    expected = np.pi**2 / 8, 1, 3 * np.pi**2 / 512 * (3 + 3**-0.5) ** 2
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert expected[2] == pytest.approx(0.74007, abs=5e-6)


def test_a_square_well_takes_a_charge_and_turned_over_reflects_nothing():
    well, radius = SquareWell(DEPTH, PERIOD), radii(2.5)
    doubled = closed_form(SquareWell(2 * DEPTH, PERIOD), PV, radius)
    np.testing.assert_allclose(closed_form(with_charge(well, 2), PV, radius), doubled, rtol=1e-14)
    np.testing.assert_array_equal(closed_form(with_charge(well, -1), PV, radius), 0)


@pytest.mark.parametrize(
    ("model", "tilt", "message"),
    [
        (silicon_111(-1), 0.34, f"at least {3 * R_C:.6g}"),
        (TwoWell(3.0, 7.0, 1.2, 0.7, -1), 1e-3, "depth_short must be below depth_long"),
        (DoubleParabolic(DEPTH, PERIOD, 0.04, -1), 0.67, f"at least {1.5 * R_C:.6g}"),
        (DoubleParabolic(DEPTH, PERIOD, 0.3, -1), 1e-3, "unless delta is at most"),
        (vrjax.planar_potential("Si", "110"), 0.1, "must be Parabolic, DoubleParabolic"),
    ],
)
def test_outside_its_range_a_form_refuses(model, tilt, message):
    with pytest.raises(ValueError, match=message):
        closed_form(model, PV, np.full(POINTS, R_C / tilt))


def test_under_tracing_only_the_point_outside_the_range_is_nan():
    def angle(charge, radius):
        return closed_form(DoubleParabolic(DEPTH, PERIOD, 0.04, charge), PV, radius)

    charge, radius = jnp.array([1.0, 1, -1, -1]), R_C * jnp.array([1.2, 1e3, 1.2, 1e3])
    for found in jax.jit(jax.vmap(jax.value_and_grad(angle)))(charge, radius):
        np.testing.assert_array_equal(np.isnan(found), [False, True, True, False])


@pytest.mark.parametrize(
    "build",
    [
        lambda depth: Parabolic(depth, PERIOD, -1),
        lambda depth: SquareWell(depth, PERIOD),
        lambda depth: TwoWell(depth, 30.0, 1.2, 0.7),
    ],
)
def test_derivatives_hold_from_the_straight_crystal_to_below_the_critical_radius(build):
    def angles(depth):
        return closed_form(build(depth), PV, R_C * np.array([np.inf, 10, 1.5, 0.3]))

    step = 1e-4
    difference = (angles(DEPTH + step) - angles(DEPTH - step)) / (2 * step)
    np.testing.assert_allclose(jax.jit(jax.jacrev(angles))(DEPTH), difference, rtol=1e-7)


def test_float32_stays_float32():
    model, radius = Parabolic(DEPTH, PERIOD, -1), radii(2.5)
    with jax.enable_x64(False):
        single = closed_form(model, PV, radius)
    assert single.dtype == np.float32
    np.testing.assert_allclose(
        np.asarray(single), closed_form(model, PV, radius), atol=1e-6 * THETA_C
    )
