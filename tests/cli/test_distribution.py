import numpy as np
import pandas as pd
import pytest

import vrjax
from tests.plots.watching import saved_figures

CASE = "Si 110 --pv 400 --radius 10m"


def test_distribution_as_csv_picture_and_json(run_json, tmp_path, monkeypatch):
    drawn = saved_figures(monkeypatch)
    found = run_json(f"distribution {CASE} -o {tmp_path}/a.csv --plot {tmp_path}/a.png")
    table = pd.read_csv(tmp_path / "a.csv")
    centres = 1e6 * (table.low_rad + table.high_rad) / 2
    assert table.probability.sum() == pytest.approx(1, abs=1e-9)
    assert table.probability @ centres == pytest.approx(13.70522, abs=2e-3)
    assert found["spread_urad"] == pytest.approx(1.627895, rel=1e-6)
    np.testing.assert_allclose(found["probability"], table.probability, atol=1e-15)
    assert (table.format_version[0], table.material[0], table.pv_gev[0]) == (1, "Si", 400)
    for panel in drawn[0].axes:
        density, edges, _ = panel.patches[0].get_data()
        np.testing.assert_allclose(density * np.diff(edges), table.probability, atol=1e-15)
        np.testing.assert_allclose(edges[:-1], 1e6 * table.low_rad)
        assert panel.lines[0].get_xdata()[0] == pytest.approx(13.70522, abs=1e-4)


def test_smearing_and_range(run_json):
    found = run_json(f"distribution {CASE} --smearing 1mrad --from -986.295urad --to 1013.705urad")
    assert found["covered"] == pytest.approx(0.682689, abs=2e-6)
    assert found["edges_urad"][::500] == pytest.approx([-986.295, 1013.705])


def test_orientation_shows_channeling_reflection_and_passing(run, tmp_path, monkeypatch):
    drawn = saved_figures(monkeypatch)
    files = f"-o {tmp_path}/a.csv --plot {tmp_path}/a.png"
    assert run(f"orientation {CASE} --length 1mm --particles 600 {files}").exit_code == 0
    table = pd.read_csv(tmp_path / "a.csv")
    entry, turned = 1e6 * table.entry_angle_rad, 1e6 * table.deflection_rad
    assert (len(table), table.format_version[0]) == (600, 1)
    assert turned[abs(entry) < 4].median() == pytest.approx(-100, abs=5)
    assert turned[entry.between(25, 60)].mean() == pytest.approx(13.7, abs=0.7)
    assert abs(turned[(entry < -25) | (entry > 125)].mean()) < 0.3
    last = table[-500:]
    silicon = vrjax.planar_potential("Si", "110")
    again = vrjax.deflection(
        silicon, 400, 10, 1e-3, last.entry_angle_rad.values, last.entry_position.values
    )
    np.testing.assert_allclose(last.deflection_rad, again, rtol=0, atol=1e-10)

    (figure,) = drawn
    panel = figure.axes[0]
    (mesh,) = panel.collections
    corners = mesh.get_coordinates()
    across, up = corners[0, :, 0], corners[:, 0, 1]
    assert across[[0, -1]].tolist() == pytest.approx([entry.min(), entry.max()])
    inside = entry.clip(*across[[0, -1]]), turned.clip(*up[[0, -1]])
    counts = np.histogram2d(*inside, (across, up))[0]
    np.testing.assert_allclose(mesh.get_array().T, counts / counts.sum(1, keepdims=True))
    lines = {line.get_label(): line.get_xydata() for line in panel.lines}
    np.testing.assert_allclose(lines["Thick-crystal mean"], [[0, 13.705], [100, 13.705]], atol=1e-3)
    np.testing.assert_allclose(lines["Full bend, −L/R"][:, 1], -100)
    assert "No incoherent scattering" in figure.get_suptitle()


def test_orientation_help_says_what_is_left_out(run):
    assert "Incoherent scattering is not included" in " ".join(run("orientation -h").stdout.split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"distribution {CASE} --smearing 3", "Give a unit"),
        (f"distribution {CASE} --smearing -3urad", "must not be negative"),
        (f"distribution {CASE} --bins 0", "--bins must be"),
        (f"distribution {CASE} --from 9urad --to 2urad", "below --to"),
        (f"distribution {CASE} -o a.png", "use --plot"),
        ("distribution Si 110 --pv 400 --radius inf", "finite radius"),
        ("distribution Si 110 --pv 400 --radius 1e15", "narrower than rounding"),
        (f"orientation {CASE} -o a.csv", "--length"),
        (f"orientation {CASE} --length 2mm", "--plot"),
        (f"orientation {CASE} --length 2mm --u 0 -o a.csv", "cusps"),
        (f"orientation {CASE} --length 2 -o a.csv", "unit of --length"),
        (f"orientation {CASE} --length 2mm --particles 0 -o a.csv", "--particles must be"),
    ],
)
def test_refusals(refusal, monkeypatch, tmp_path, line, message):
    monkeypatch.chdir(tmp_path)
    assert message in refusal(line)
    assert not list(tmp_path.iterdir())
