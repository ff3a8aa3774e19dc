from pathlib import Path

import numpy as np
import pytest

import vrjax
from experiments import electron_peak


@pytest.mark.parametrize("poisson", [False, True])
def test_fit_finds_a_gaussian_beside_another(poisson):
    wanted = electron_peak.Gaussian(0.8, 2.0, 0.7)
    bins = wanted.bins() + electron_peak.Gaussian(0.2, -6.0, 1.0).bins()
    assert electron_peak.fit_peak(bins, 2, poisson=poisson) == pytest.approx(wanted, abs=1e-4)


def test_likelihood_fit_of_everything_is_the_mean():
    beams = electron_peak.simulate(vrjax.planar_potential("Si", "111", charge=-1), np.array([6.3]))
    assert beams.peaks(np.inf, poisson=True) == pytest.approx(beams.mean, abs=1e-3)


def test_page_shows_what_the_experiment_prints(capsys):
    electron_peak.main([])
    page = (Path(__file__).parents[2] / "docs" / "electron-peak.md").read_text(encoding="utf-8")
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert len(rows) > 20
    assert [row for row in rows if row not in page] == []
