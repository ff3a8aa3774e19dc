import numpy as np
import pandas as pd
import pytest

import vrjax
from tests.plots.watching import saved_figures
from vrjax.plots.potential import plot_potential
from vrjax.reflection.profile import POINTS

BEAM = "--particle e- --pv 20GeV --radius 15cm"


def test_the_figures_and_a_table_that_reads_back(run_json, tmp_path, monkeypatch):
    drawn = saved_figures(monkeypatch)
    found = run_json(f"potential Si 111 -o {tmp_path}/v.csv --plot {tmp_path}/v.png")
    crystal = vrjax.planar_potential("Si", "111")
    assert found["period_angstrom"] == pytest.approx(5.431 / 3**0.5)
    assert found["well_depth_ev"] == pytest.approx(float(vrjax.well_depth(crystal)))
    x, energy = drawn[0].axes[0].lines[0].get_data()
    assert x[-1] == pytest.approx(3 * crystal.period, rel=1e-2)
    np.testing.assert_allclose(energy, crystal(x), atol=1e-7)

    table = pd.read_csv(tmp_path / "v.csv")
    assert set(table.format_version) == {1}
    assert "tilted_ev" not in table
    read = vrjax.read_potential(tmp_path / "v.csv")
    assert read.period == pytest.approx(crystal.period, rel=1e-12)
    x = np.linspace(0, 3, 7)
    np.testing.assert_allclose(read(x), crystal(x), atol=1e-7)


def test_the_wells_in_the_table_add_up_to_the_mean_angle(run_json, tmp_path):
    found = run_json(f"potential Si 111 {BEAM} -o {tmp_path}/w.csv --plot {tmp_path}/w.svg")
    assert found["force_ev_per_angstrom"] == pytest.approx(2 / 0.15)
    table = pd.read_csv(tmp_path / "w.csv")
    depth = (table.running_maximum_ev - table.tilted_ev).to_numpy()
    exact = vrjax.mean_angle(vrjax.planar_potential("Si", "111", charge=-1), 20.0, 0.15)
    assert np.sqrt(8e-9 / 20 * depth).mean() == pytest.approx(float(exact), rel=1e-4)
    # This beam is past the split, so there are two wells, and four shores.
    assert np.count_nonzero(np.diff(depth > 0, append=depth[0] > 0)) == 4


def test_a_bend_that_leaves_no_wells_is_said_to(run):
    result = run("potential Si 111 --pv 400 --radius 0.1")
    assert result.exit_code == 0
    assert "leaves no potential wells" in result.stdout


def test_the_picture_has_units_and_shades_the_wells():
    x = np.arange(POINTS) / POINTS
    energy = np.cos(2 * np.pi * x)
    profile = {"x": x, "potential": energy, "tilted": energy, "running_maximum": 1 + 0 * x}
    straight, tilted = plot_potential(profile | {"period": 1.0}, 0.0, "a$b").axes
    assert "(eV)" in straight.get_ylabel()
    assert "(Å)" in tilted.get_xlabel()
    assert [shade.get_label() for shade in tilted.collections] == ["Contributing wells"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("Si 110 --radius 10m", "Give exactly one of --momentum"),
        ("Si 110 --pv 400", "Give --radius"),
        ("Si 110 --pv 400 --radius 1e-320", "too small"),
        ("Si 110 -o {}/v.txt", "End it in .csv"),
        ("Si 110 --plot {}/v.csv", "picture format"),
        ("Si 110 --plot {}/none/v.png", "no folder"),
        ("--potential {0}/v.csv -o {0}/v.csv", "the file that --potential reads"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(refusal, tmp_path, options, message):
    assert message in refusal(f"potential {options.format(tmp_path)}")
    assert not list(tmp_path.iterdir())
