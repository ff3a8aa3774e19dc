import numpy as np
import pytest

from experiments.choosing import describe
from experiments.paper import __main__ as paper
from experiments.paper import collimation, table


def test_the_15_calculated_entries_of_table_1_hold_to_two_per_mille():
    entries = table.compute()
    assert len(entries) == 15
    assert max(abs(entry.deviation) for entry in entries) < 0.002


@pytest.mark.parametrize("computed", [3.6445 * 1.0021, np.nan])
def test_the_experiment_fails_if_an_entry_is_off(computed, monkeypatch, tmp_path):
    monkeypatch.setattr(
        table, "compute", lambda: [table.Entry("lobato", "110", 1, 3.6445, computed)]
    )
    monkeypatch.setattr(paper, "FIGURES", [])
    with pytest.raises(SystemExit, match=r"lobato \(110\) \+1"):
        paper.main(["--output", str(tmp_path)])
    assert (tmp_path / "table_1.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize("group", paper.FIGURES, ids=lambda group: group.__name__)
def test_each_figure_is_written_with_its_numbers(group, tmp_path):
    group.write(tmp_path)
    assert all(path.stat().st_size > 5000 for path in tmp_path.glob("*.png"))
    assert {path.suffix for path in tmp_path.iterdir()} == {".png", ".csv"}


def test_the_empirical_formula_on_each_of_its_branches():
    unit_radius = 400e9 * 0.96e-10 / (2 * 0.9**0.5 * 21.34)
    found = collimation.empirical_angle("111", 400, unit_radius * np.array([0.5, 2, 5]))
    np.testing.assert_allclose(found, 0.93 * 9.79949e-6 * np.array([0.0375, 0.3708, 1]), rtol=1e-6)


def test_a_range_of_radii_is_rounded_inwards_and_ignores_a_crossing():
    ratios = 1 + np.geomspace(1e-4, 1e6, 8000)
    assert describe(ratios, 0.1234 / ratios, 0.01) == "> 13"
    assert describe(ratios, (ratios - 1) / 2.34, 0.01) == "< 1.023"
    assert describe(ratios, np.log(ratios / 10) / 100, 0.01) == "3.7 to 27"
    assert describe(ratios, np.log(ratios / 10), 0.01) == "never"
    assert describe(ratios, ratios * np.nan, 0.01) == "–"
