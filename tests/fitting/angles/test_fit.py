import dataclasses
import itertools

import jax
import numpy as np
import pytest
from scipy.optimize import curve_fit

import vrjax

RADII = np.geomspace(1.5, 60, 12)
X = np.linspace(0, 1.92, 257)


def parabolic(depth, period=1.92):
    return vrjax.Parabolic(depth, period)


def double_parabolic(depth, delta):
    return vrjax.DoubleParabolic(depth, 1.92, delta)


def parabolic_angle(radius_m, depth, period=1.92, pv_gev=400.0):
    """The closed form for a positive charge."""
    tilt = 0.1 * pv_gev / radius_m * period / (4 * depth)
    return np.pi / 2 * np.sqrt(2e-9 * depth / pv_gev) * np.maximum(1 - tilt, 0) ** 2


def measured(angle_rad, **columns):
    columns = {"pv_gev": 400, "radius_m": RADII, "error_rad": 2e-7} | columns
    return vrjax.Measurements(angle_rad=angle_rad, **columns)


def said(result, words):
    return any(words in warning for warning in result.warnings)


def troubles(result):
    """The warnings, less those that the largest radii here are past R_mult/2."""
    return [warning for warning in result.warnings if "above R_mult/2" not in warning]


EXACT = measured(parabolic_angle(RADII, 21.0))
NOISY = measured(EXACT.angle_rad + 2e-7 * np.random.default_rng(1).normal(size=12))


def test_the_thermal_amplitude_from_the_example():
    result = vrjax.fit(vrjax.planar_potential, {"u": 0.1}, vrjax.example_measurements())
    assert result.parameters["u"] == pytest.approx(0.0714, abs=5e-5)
    assert result.errors["u"] == pytest.approx(0.0066, abs=5e-5)
    assert (round(result.chi2, 2), result.dof, result.converged) == (8.43, 4, True)
    assert result.warnings == list(result.measurements.notes)
    assert result.potential(plane=111).plane == "111"
    with pytest.raises(ValueError, match="Give plane"):
        result.potential()


def test_the_parabolic_depth_from_the_example_in_float32_too():
    data = vrjax.example_measurements()
    with jax.enable_x64(False):
        result = vrjax.fit(parabolic, {"depth": 15}, data[data.plane == "110"])
        band = result.angle_band(400, 10)
    assert result.parameters["depth"] == pytest.approx(21.79, abs=5e-3)
    assert result.errors["depth"] == pytest.approx(0.76, abs=5e-3)
    assert round(result.chi2, 2) == 1.04
    assert band.value == pytest.approx(parabolic_angle(10, **result.parameters), rel=1e-10, abs=0)
    assert said(vrjax.fit(parabolic, {"depth": 15}, data), "planes 110 and 111")


@pytest.mark.parametrize("weighted", [True, False])
def test_values_covariance_and_pulls_match_scipy_on_the_closed_form(weighted):
    data = NOISY if weighted else dataclasses.replace(NOISY, error_rad=None)
    result = vrjax.fit(parabolic, {"depth": 15, "period": 1.5}, data)
    values, covariance = curve_fit(
        parabolic_angle, RADII, data.angle_rad, [21, 1.9], NOISY.error_rad, absolute_sigma=weighted
    )
    np.testing.assert_allclose(list(result.parameters.values()), values, rtol=1e-5)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-4)
    misfit = data.angle_rad - parabolic_angle(RADII, *values)
    error = 2e-7 if weighted else np.sqrt(misfit @ misfit / 10)
    np.testing.assert_allclose(result.pulls, misfit / error, atol=1e-3)
    assert (result.dof, result.converged) == (10, True)
    assert said(result, "unweighted") != weighted


def test_a_double_parabola_is_recovered_from_a_factor_of_two_away():
    data = measured(vrjax.mean_angle(double_parabolic(20.2, 0.042), 400.0, RADII))
    for a, b in itertools.product([0.5, 0.8, 1, 2], repeat=2):
        result = vrjax.fit(double_parabolic, {"depth": 20.2 * a, "delta": 0.042 * b}, data)
        assert result.parameters == pytest.approx({"depth": 20.2, "delta": 0.042}, rel=1e-8)
        assert (result.converged, troubles(result)) == (True, [])


def test_charges_scale_the_potential_in_a_table_of_any_length():
    charge, radius_m = np.tile([1, -1, 82], 70), np.geomspace(3, 60, 210)
    pv_gev = 400.0 * abs(charge)
    angle_rad = np.empty(210)
    for row, q in enumerate(charge[:3]):
        potential = vrjax.DoubleParabolic(20.2, 1.92, 0.042, charge=q)
        angle_rad[row::3] = vrjax.mean_angle(potential, pv_gev[row], radius_m[row::3])
    data = measured(angle_rad, pv_gev=pv_gev, radius_m=radius_m, charge=charge)
    result = vrjax.fit(double_parabolic, {"depth": 15, "delta": 0.1}, data)
    np.testing.assert_allclose(result.predicted_rad, angle_rad, rtol=1e-8)


def test_a_potential_of_the_users_with_fields_that_are_not_floats():
    class Well(vrjax.Potential):
        depth: float
        period: float = 1.92
        power: int = 2
        name: str = "mine"

        def cusps(self):
            return [0.0]

        def __call__(self, x):
            return self.depth * (2 * (x / self.period % 1) - 1) ** self.power

    assert vrjax.fit(Well, {"depth": 15}, EXACT).parameters == pytest.approx({"depth": 21})


def test_bands_follow_from_the_error_of_the_depth():
    result = vrjax.fit(parabolic, {"depth": 15}, EXACT)
    error, shape = result.errors["depth"], (2 * X / 1.92 - 1) ** 2
    np.testing.assert_allclose(result.potential_band(X), [21 * shape, error * shape], atol=1e-7)
    radii = np.array([[0.5, 2], [10, np.inf]])
    slope = (parabolic_angle(radii, 21.0001) - parabolic_angle(radii, 20.9999)) / 2e-4
    expected = [parabolic_angle(radii, 21), error * slope]
    np.testing.assert_allclose(result.angle_band(400, radii), expected, rtol=1e-6)


@pytest.mark.parametrize("rows", [slice(None), [5]], ids=["determined", "undetermined"])
def test_planning_gives_the_error_of_a_fit_with_the_extra_row(rows):
    truth = {"depth": 21, "period": 1.92}
    ranking = vrjax.fit(parabolic, truth, EXACT[rows]).rank_settings(
        "period", 400, [0.5, 2, 30], error_rad=1e-7
    )
    assert ranking.radius_m.tolist() == [2, 30, 0.5]
    for radius, error in zip(ranking.radius_m, ranking.error, strict=True):
        radii = np.append(RADII[rows], radius)
        errors = np.append(EXACT.error_rad[rows], 1e-7)
        larger = measured(parabolic_angle(radii, 21), radius_m=radii, error_rad=errors)
        assert error == pytest.approx(vrjax.fit(parabolic, truth, larger).errors["period"])


def test_a_bound_holds_one_parameter_and_the_other_is_still_fitted():
    start = {"depth": 15, "period": 1.5}
    result = vrjax.fit(parabolic, start, EXACT, bounds={"period": (None, 1.8)})
    alone = vrjax.fit(lambda depth: parabolic(depth, 1.8), {"depth": 15}, EXACT)
    assert result.parameters == pytest.approx(alone.parameters | {"period": 1.8}, rel=1e-6)
    assert result.converged
    assert said(result, "period sits on a bound")


def test_a_fit_leaves_a_bound_that_it_starts_on():
    bounds = {"depth": (15, 40), "period": (1, 3)}
    result = vrjax.fit(parabolic, {"depth": 15, "period": 3}, EXACT, bounds=bounds)
    assert result.parameters == pytest.approx({"depth": 21, "period": 1.92})
    assert troubles(result) == []


def test_a_model_stays_in_its_own_range():
    # A longer period than the model's asks for a negative delta.
    data = measured(parabolic_angle(RADII, 21.0, period=2.2))
    result = vrjax.fit(double_parabolic, {"depth": 20, "delta": 0.05}, data)
    limit = vrjax.fit(parabolic, {"depth": 20}, data)
    assert 0 < result.parameters["delta"] < 1e-6
    assert result.parameters["depth"] == pytest.approx(limit.parameters["depth"], rel=1e-5)
    assert result.converged
    assert said(result, "delta sits on a bound")


def test_a_prior_is_one_more_measurement():
    free = vrjax.fit(parabolic, {"depth": 20}, EXACT).errors["depth"]
    result = vrjax.fit(parabolic, {"depth": 20}, EXACT, priors={"depth": (21.02, free)})
    assert result.parameters["depth"] == pytest.approx(21.01, abs=1e-4)
    assert result.errors["depth"] == pytest.approx(free / np.sqrt(2), rel=1e-3)


def test_a_shallow_start_is_reported_and_a_deep_one_converges():
    result = vrjax.fit(parabolic, {"depth": 0.1}, EXACT)
    assert not result.converged
    assert said(result, "every prediction is zero")
    assert vrjax.fit(parabolic, {"depth": 900}, EXACT).parameters["depth"] == pytest.approx(21)


def test_running_out_of_steps_is_reported():
    result = vrjax.fit(parabolic, {"depth": 60}, EXACT, max_steps=1)
    assert not result.converged
    assert said(result, "not converged: it reached the limit of 1 steps")


def test_an_undetermined_parameter_has_an_infinite_error():
    result = vrjax.fit(lambda depth, idle: parabolic(depth), {"depth": 15, "idle": 1}, NOISY)
    alone = vrjax.fit(parabolic, {"depth": 15}, NOISY)
    assert result.errors == pytest.approx(alone.errors | {"idle": np.inf}, rel=1e-5)
    assert said(result, "do not determine idle.")


def test_an_undetermined_combination_still_predicts():
    result = vrjax.fit(lambda a, b: parabolic(a * b), {"a": 3, "b": 5}, NOISY)
    alone = vrjax.fit(parabolic, {"depth": 15}, NOISY)
    assert result.errors == {"a": np.inf, "b": np.inf}
    assert said(result, "do not determine a and b separately")
    np.testing.assert_allclose(result.angle_band(400, 5), alone.angle_band(400, 5), rtol=1e-5)


def test_a_poor_fit_and_rows_below_the_critical_radius_are_reported():
    data = measured(EXACT.angle_rad, radius_m=np.append(0.1, RADII[1:]))
    result = vrjax.fit(parabolic, {"depth": 20}, data)
    assert said(result, "zero for 1 of the 12 angles")
    assert said(result, "too large for 11 degrees of freedom")


def test_a_second_fit_compiles_nothing(caplog):
    vrjax.fit(parabolic, {"depth": 15}, EXACT)
    with jax.log_compiles():
        vrjax.fit(parabolic, {"depth": 30}, NOISY[:7])
        assert not caplog.records
        vrjax.fit(lambda depth: parabolic(depth), {"depth": 30}, NOISY)
    assert "Compiling" in caplog.text
    assert "angles_and_jacobian" not in caplog.text


def test_a_variable_that_build_reads_may_change_between_fits():
    def build(depth):
        return parabolic(factor * depth)

    for factor in (1, 2):
        depth = vrjax.fit(build, {"depth": 15}, EXACT).parameters["depth"]
        assert depth == pytest.approx(21 / factor)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": {"depth": -1}}, "depth must be positive"),
        ({"initial": {"depth": np.nan}}, "depth must be finite"),
        ({"initial": {"deep": 20}}, "initial does not match"),
        ({"build": parabolic(20)}, "build must be a function"),
        ({"build": lambda depth: depth}, "must return a Potential"),
        ({"build": vrjax.planar_potential, "initial": {"u": 0.07}}, "crystal's material"),
        ({"bounds": {"depth": (30, 40)}}, "outside its bounds"),
        ({"bounds": {"period": (1, 2)}}, "not in initial"),
        ({"priors": {"depth": (20, 0)}}, "must be positive"),
        ({"measurements": "data.csv"}, "read_measurements"),
        ({"measurements": measured(-EXACT.angle_rad)}, "against the bend"),
        ({"measurements": dataclasses.replace(EXACT[3], error_rad=None)}, "no scatter"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    arguments = {"build": parabolic, "initial": {"depth": 20}, "measurements": EXACT}
    with pytest.raises(ValueError, match=message):
        vrjax.fit(**arguments | change)


def test_the_atomic_model_behind_the_data_compares_best():
    truth = vrjax.planar_potential("Si", "110", model="moliere")
    data = measured(vrjax.mean_angle(truth, 400.0, RADII), material="Si", plane="110")
    results = vrjax.compare_models(data)
    assert (len(results), next(iter(results)), results["lobato"].dof) == (5, "moliere", 12)
    lobato = vrjax.mean_angle(vrjax.planar_potential("Si", "110"), 400.0, RADII)
    assert results["lobato"].chi2 == pytest.approx(np.sum(((lobato - data.angle_rad) / 2e-7) ** 2))
    assert results["moliere"].chi2 < 1e-12


def test_a_free_form_fit_recovers_silicon():
    silicon = vrjax.planar_potential("Si", "110")
    radii = 40 / np.linspace(0.5, 45, 30)
    angles = [
        vrjax.mean_angle(vrjax.planar_potential("Si", "110", charge=q), 400.0, radii)
        for q in (1, -1)
    ]
    error = 0.002 * 16.5e-6
    # With this noise, a single pass from the parabola stops in a local minimum.
    noisy = np.ravel(angles) + error * np.random.default_rng(0).normal(size=60)
    data = measured(
        noisy, radius_m=np.tile(radii, 2), charge=np.repeat([1, -1], 30), error_rad=error
    )
    result = vrjax.fit_fourier(data, silicon.period)
    band = result.potential_band(X)
    assert (result.converged, troubles(result)) == (True, [])
    np.testing.assert_allclose(band.value, silicon(X), atol=0.2)
    assert band.error.max() == pytest.approx(0.04, abs=0.005)
