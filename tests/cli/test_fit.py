import importlib.resources
import shutil
import xml.etree.ElementTree as ET

import matplotlib
import numpy as np
import pytest

import vrjax
from experiments.benchmark.baseline import ScipySeries
from tests.plots.watching import saved_figures
from vrjax.fitting.angles.studies import fit_crystal


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(importlib.resources.files("vrjax.files.measurements") / "ua9_h8.csv", "data.csv")
    (tmp_path / "bare.txt").write_text("R_m angle\n3.236 9.15\n8.805 13.08\n13.82 14.03\n")
    return tmp_path


def test_the_thermal_amplitude_with_a_plot(run_json, folder, monkeypatch):
    drawn = saved_figures(monkeypatch)
    found = run_json("fit data.csv --model lobato --free u --plot fit.png")
    assert found["parameters"] == pytest.approx({"u": 0.0714}, abs=5e-5)
    assert found["errors"] == pytest.approx({"u": 0.0066}, abs=5e-5)
    assert found["chi2"] == pytest.approx(8.43, abs=5e-3)
    assert (found["dof"], found["converged"], found["warnings"]) == (4, True, [])
    assert sum(row["pull"] ** 2 for row in found["rows"]) == pytest.approx(found["chi2"])
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")
    angles, _, pulls = drawn[0].axes
    for key, lines in [("angle_urad", [c[0] for c in angles.containers]), ("pull", pulls.lines)]:
        points = sorted(tuple(point) for line in lines for point in line.get_xydata())
        expected = sorted((row["radius_m"], row[key]) for row in found["rows"])
        np.testing.assert_allclose(points, expected)


def test_the_example_prints_its_caveats_a_comparison_and_a_plan(run):
    text = run("fit --example --compare --plan u").stdout
    for expected in ("u = 0.0714 ± 0.0066 Å", "moliere-modified", "one more", "peer-reviewed"):
        assert expected in text


def test_a_plan_ranks_the_candidates_given(run_json):
    found = run_json("fit data.csv --only 110 --plan u --plan-radius 10cm,5m --plan-charge 1")
    best, useless = found["plan"]
    assert (best["radius_m"], useless["radius_m"]) == (5, 0.1)
    assert best["error"] < useless["error"] == pytest.approx(found["errors"]["u"])


@pytest.mark.parametrize(
    "data",
    [
        "data.csv --only 110 --period 1.92",
        "bare.txt --unit angle=urad --error 0.6urad --momentum 400 --material si --plane 220",
    ],
)
def test_the_parabolic_depth(run_json, data):
    found = run_json(f"fit {data} --model parabolic")
    assert found["parameters"]["depth"] == pytest.approx(21.79, abs=5e-3)
    assert found["errors"]["depth"] == pytest.approx(0.76, abs=5e-3)
    assert found["chi2"] == pytest.approx(1.04, abs=5e-3)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ("--only 110 --model double-parabolic", ["depth", "delta"]),
        ("--only 111 --model two-well --free depth-long --set depth_short=7eV", ["depth_long"]),
        ("--only 110 --model fourier", ["cosines"]),
        ("--model moliere --free u,screening-radius", ["u", "screening_radius"]),
        ("--free none --temperature 77K", []),
    ],
)
def test_each_kind_of_model_converges(run_json, options, names):
    found = run_json(f"fit data.csv {options}")
    assert (list(found["parameters"]), found["converged"]) == (names, True)
    assert max(abs(row["predicted_urad"] / row["angle_urad"] - 1) for row in found["rows"]) < 0.15


def test_strict_tells_a_fit_that_has_not_converged(run):
    line = "fit --example --only 110 --model parabolic --set depth=0.1"
    lenient, strict = run(line), run(f"{line} --strict")
    assert "has not converged" in strict.stdout
    assert (lenient.exit_code, strict.exit_code) == (0, 3)


def test_a_tabulated_potential_is_scaled(run_json):
    x = np.linspace(0, 1.92, 33)
    np.savetxt("well.txt", np.c_[x, 5 * np.cos(2 * np.pi * x / 1.92)], "%.6f")
    found = run_json("fit data.csv --only STF45 --potential well.txt")
    reduced = ScipySeries(1.92, [5 * found["parameters"]["scale"]]).reduced_angle(39.99989 / 13.82)
    assert np.sqrt(8 / 399.9989e9) * reduced == pytest.approx(14.03e-6, rel=1e-5)


def test_text_from_the_file_stays_text(run, folder):
    labels = ["[bold]a[/x]", r"$\oops{$", "=1+1"]
    rows = [f"{label},{100 * (i + 1)},90,{25 - 4 * i}" for i, label in enumerate(labels)]
    (folder / "$x^$.csv").write_text("\n".join(["label,pv_gev,R_m,angle_urad", *rows]))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        result = run("fit '$x^$.csv' --model parabolic --period 1.92 --plot fit.svg")
    drawn = "".join(ET.parse("fit.svg").getroot().itertext())
    for text in [*labels, "$x^$.csv", "unweighted", "R_mult"]:
        assert text in result.stdout
        assert text in drawn


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "either a file"),
        ("absent.csv", "Cannot read absent.csv"),
        ("--example --plane 111", "example is complete"),
        ("bare.txt --pv 400", "row 2, column 'angle'"),
        ("bare.txt --pv 400 --unit angle=urad", "material and the plane"),
        ("bare.txt --pv 400 --unit angle=urad --model parabolic", "--period"),
        ("data.csv --model cubic", "two-well"),
        ("data.csv --model parabolic", "--only"),
        ("data.csv --only 100", "no row"),
        ("data.csv --free depth", "no parameter 'depth'"),
        ("data.csv --free screening_radius", "Only the Molière"),
        ("data.csv --only 110 --model parabolic --free u", "no parameter 'u'"),
        ("data.csv --only 110 --model fourier --harmonics 0", "harmonics"),
        ("data.csv --harmonics 4", "--model fourier"),
        ("data.csv --set u", "NAME=VALUE"),
        ("data.csv --u 0", "above 0.015"),
        ("data.csv --plan depth", "Unknown parameter"),
        ("data.csv --plot fit.bmp", "picture format"),
    ],
)
def test_bad_input_gets_one_message(refusal, line, message):
    assert message in refusal(f"fit {line}")


def test_the_library_warns_of_scattering_in_tungsten_as_the_command_does(run_json, folder):
    (folder / "w.csv").write_text("R_m,angle_urad,error_urad\n2,30,9\n10,33,9\n")
    found = run_json("fit w.csv --material W --plane 110 --pv 400 --plan u")
    (warning,) = [text for text in found["warnings"] if "R_mult" in text]
    assert warning.startswith("Measurement 2: R = 10 m is above R_mult/2 = 3.")
    assert max(setting["radius_m"] for setting in found["plan"]) < 4
    data = vrjax.read_measurements("w.csv", material="W", plane="110", pv_gev=400)
    assert fit_crystal(data, "lobato", ["u"], {}).warnings == found["warnings"]


def test_angles_that_no_u_can_reach_leave_it_at_its_bound(run, run_json, folder):
    (folder / "high.csv").write_text("R_m,angle_urad,error_urad\n4,15,0.4\n12,21,0.4\n")
    line = "fit high.csv --material Si --plane 110 --particle proton --momentum 400"
    found = run_json(line)
    assert found["parameters"]["u"] == pytest.approx(0.015, abs=2e-3)
    assert "sits on a bound" in found["warnings"][0]
    assert "Check the beam" in found["warnings"][0]
    assert found["columns"]["radius"] == {"title": "R_m", "unit": "m", "sign": ""}
    assert "angle_urad, in urad, signed as stored" in run(f"{line} --free none").stdout
