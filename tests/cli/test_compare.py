import numpy as np
import pytest

LINE = "angle Si 110 --pv 400 --compare"


def test_each_approximation_comes_with_its_error(run_json):
    found = run_json(f"{LINE} --radius 10")
    approximations = found["approximations"]
    names = "leading_order nlo_log nlo_log_constants nlo_cutoff nlo_static closed_form threshold"
    assert list(approximations) == names.split()
    per_reduced = 1e6 * np.sqrt(8e-9 / 400)
    for name, reference in ("nlo_log", 3.099042655272), ("nlo_static", 3.147618855662):
        angle = per_reduced * reference
        expected = {
            "mean_angle_urad": angle,
            "relative_error": angle / found["mean_angle_urad"] - 1,
        }
        assert approximations[name] == pytest.approx(expected, rel=1e-7)
    parabolic = np.pi / 2 * found["critical_angle_urad"] * (1 - 4 * 1.92015 / (4 * 21.225)) ** 2
    assert approximations["closed_form"]["mean_angle_urad"] == pytest.approx(parabolic, rel=1e-5)


def test_only_those_that_apply_are_listed(run):
    negative = run(f"{LINE} --radius 10 --particle pi-").stdout
    assert "nlo_log" in negative
    assert "%" in negative
    for absent in "nlo_static", "nlo_cutoff", "nan":
        assert absent not in negative


def test_below_the_critical_radius_there_is_no_expansion_and_no_relative_error(run_json):
    approximations = run_json(f"{LINE} --radius 0.5")["approximations"]
    assert list(approximations) == ["leading_order", "closed_form", "threshold"]
    assert approximations["threshold"] == {"mean_angle_urad": 0, "relative_error": None}
