import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

from tests.plots.watching import saved_figures
from vrjax.cli.commands.scan import _plan
from vrjax.cli.options.axis import parse_axis
from vrjax.cli.options.groups import BeamOptions, CrystalOptions
from vrjax.files import units

FIXTURES = Path(__file__).parents[1] / "fixtures"
VERSION_1 = (
    "scan Si 110 --momentum 100,400 --radius 0.5,10,inf --temperature 300,400 --variables all"
)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("400", [400]),
        ("855MeV, 6.8 TeV,3", [0.855, 6800, 3]),
        ("1GeV:1TeV:4:log", [1, 10, 100, 1000]),
        ("30:10:3", [30, 20, 10]),
        ("5:5:1", [5]),
        ("1:10:1e1", range(1, 11)),
    ],
)
def test_axes(text, expected):
    np.testing.assert_allclose(parse_axis(text, units.ENERGY)[:], expected, rtol=1e-15)


def test_a_small_grid_prints_as_a_table_and_a_large_one_as_a_summary(run):
    small = run("scan Si 110 --momentum 400GeV --radius 50cm,10m")
    assert ["400", "400", "10", "13.705"] in [line.split() for line in small.stdout.splitlines()]
    assert "1 of 2 points" in small.stdout
    large = run("scan Si 110 --momentum 400GeV --radius 50cm:10m:1000")
    assert "0 to 13.705 µrad" in large.stdout
    assert large.stdout.count("\n") < 12
    assert small.stderr == large.stderr == ""


def test_netcdf_is_still_version_1(run):
    assert run(f"{VERSION_1} -o a.nc").exit_code == 0
    new, old = xarray.load_dataset("a.nc"), xarray.load_dataset(FIXTURES / "scan_v1.nc")
    xarray.testing.assert_allclose(new, old, rtol=1e-6, atol=0)
    for name, variable in old.variables.items():
        assert (new[name].attrs, new[name].dtype) == (variable.attrs, variable.dtype)
    changing = {key: old.attrs[key] for key in ("vrjax_version", "jax_version")}
    assert new.attrs | changing == old.attrs
    assert old.momentum_gev.values.tolist() == [100, 400]


def test_csv_is_still_version_1(run):
    assert run(f"{VERSION_1} -o a.csv").exit_code == 0
    new, old = (pandas.read_csv(path) for path in ("a.csv", FIXTURES / "scan_v1.csv"))
    new["vrjax_version"] = old.vrjax_version
    pandas.testing.assert_frame_equal(new, old, rtol=1e-6, atol=0)
    sps = old.query("momentum_gev == 400 and radius_m == 10 and temperature_k == 300")
    assert sps.mean_angle_rad.item() == pytest.approx(13.705e-6, rel=1e-4)


@pytest.mark.parametrize(
    "axes",
    [
        "--momentum 1GeV:7TeV:20:log --radius 0.1m:100m:20 --charge 1,-1 --mass 1",
        "--pv 400 --radius 10,inf,0.5,100 --u 0.075,0.08",
        "--pv 1TeV:7TeV:7 --radius 1cm:2cm:7",
    ],
)
def test_plots(run, axes):
    assert run(f"scan Si 110 {axes} --plot a.svg").exit_code == 0
    picture = Path("a.svg").read_text(encoding="utf-8")
    assert all(words in picture for words in ("mean angle (µrad)", "bend radius (m)", "R = R_c"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--pv 1:2 --radius 10", "start:stop:count"),
        ("--pv 1:2:3:cubic --radius 10", "start:stop:count"),
        ("--pv 1:2:0 --radius 10", "whole number"),
        ("--pv 1:2:2.5 --radius 10", "whole number"),
        ("--pv 1:2:1 --radius 10", "count of 2 or more"),
        ("--pv 1,,2 --radius 10", "Cannot read"),
        ("--pv 400 --radius 0:10:5:log", "positive for a log axis"),
        ("--pv 400 --radius 0:10:5", "must be positive"),
        ("--pv 400 --radius 1:inf:5", "finite"),
        ("--energy 10:0.5:1e9 --radius 10", "above the particle's mass"),
        ("--pv 400 --radius 10 --charge -1:1:3", "neutral"),
        ("--pv 400 --radius 10 --variables slope", "Unknown variable"),
        ("--pv 1:2:1e6 --radius 1:2:1e6", "the limit is 100,000,000,000"),
        ("--pv 400 --radius 10 -o a.txt", "End it in .nc"),
        ("--pv 400 --radius 10 -o missing/a.nc", "no folder"),
        ("--pv 400 --radius 1,2 -o a.nc --plot a.txt", "picture format"),
        ("--pv 400 --radius 10 -o a.nc --plot a.png", "makes no plot"),
        ("--pv 400 --radius 10,inf -o a.nc --plot a.png", "makes no plot"),
        ("--pv 1:2:9 --radius 1:2:9 --charge 1:9:9 --plot a.png", "6 maps"),
    ],
)
def test_bad_input_leaves_no_file(refusal, options, words):
    assert words in refusal(f"scan Si 110 {options}")
    assert not any(Path().iterdir())


@pytest.fixture
def cosine_file():
    x = np.arange(32) / 16
    table = pandas.DataFrame({"x_angstrom": x, "potential_ev": 10 * np.cos(np.pi * x)})
    table.to_csv("v.csv", index=False)
    return Path("v.csv")


def test_each_charge_multiplies_a_potential_from_a_file_once(cosine_file):
    grid = _plan(
        CrystalOptions(potential=cosine_file),
        BeamOptions(charge="-2,1", pv="400"),
        "10",
        [],
        "auto",
    )
    tops = [scaled.charge * scaled.potential.cosines[0] for _, scaled in grid.potentials()]
    np.testing.assert_allclose(tops, [-20, 10])


def test_the_potential_file_is_not_replaced(refusal, cosine_file):
    line = f"scan --potential {cosine_file} --pv 400 --radius 10 -o ./{cosine_file}"
    assert "the file that --potential reads" in refusal(line)


def test_the_free_disk_is_checked_first(refusal, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "about 80 GB" in refusal("scan Si 110 --pv 1:2:1e5 --radius 1:2:1e5 -o a.nc")


def test_tungsten_has_the_same_limit_as_in_angle(run, run_json, monkeypatch):
    drawn = saved_figures(monkeypatch)
    case = "W 110 --pv 400"
    (warning,) = run_json(f"angle {case} --radius 10")["warnings"]
    limit = float(warning.split("R_mult/2 = ")[1].split()[0])
    assert limit == pytest.approx(24.12 / 7, rel=0.1)
    radii = f"--radius {0.99 * limit},{1.01 * limit}"
    result = run(f"scan {case} {radii} --variables theory_applies -o a.nc --plot a.png")
    assert "above R_mult/2" in result.stdout
    assert xarray.load_dataset("a.nc").theory_applies.values.tolist() == [[True, False]]
    whole, valid = drawn[0].axes[0].lines
    np.testing.assert_allclose(whole.get_ydata(), 1e6 * xarray.load_dataset("a.nc").mean_angle[0])
    assert np.isfinite(valid.get_ydata()).tolist() == [True, False]
    assert "R_mult" not in run(f"scan {case} --radius 1,{0.99 * limit}").stdout
