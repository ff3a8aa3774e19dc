import json
import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import vrjax
from tests.beams.reference_beams import lopsided
from vrjax.cli.main import app

SILICON = vrjax.planar_potential("Si", "110")
PROTONS = {"mass_gev": 0.938, "divergence_rad": 5e-6}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"radius_m": (None, 0.5)}, "cannot be met.*critical radius, 0.7115 m"),
        ({"length_m": (2e-3, None), "radius_m": (None, 10)}, "0.002 m or longer.*0.0005 m or"),
        ({"length_m": (2e-3, 1e-3)}, "least length, 0.002 m, is above"),
        ({"length_m": 1e-3}, "length_m must be a pair"),
        ({"bend_rad": 50.0}, "bend_rad must be"),
        ({"most_exposure_m": -1.0}, "most_exposure_m must be"),
        ({"crystal": vrjax.Parabolic(1.92, 21.0)}, "no atoms"),
    ],
)
def test_channeling_refusals(change, message):
    arguments = {"crystal": SILICON, "pv_gev": 400.0, "bend_rad": 50e-6} | PROTONS
    with pytest.raises(ValueError, match=message):
        vrjax.design_channeling(**arguments | change)


@pytest.mark.parametrize(
    ("crystals", "message"), [(2, "takes at least 3 crystals, not 2"), (0, "from 1 to 30")]
)
def test_reflection_refusals(crystals, message):
    with pytest.raises(ValueError, match=message):
        vrjax.design_reflection(SILICON, 400.0, 40e-6, crystals=crystals, **PROTONS)


def test_the_command_refuses_in_its_own_words():
    line = "design Si 110 --pv 400 --goal reflection --beyond 8urad --divergence 80mrad"
    message = CliRunner().invoke(app, shlex.split(line)).stderr
    assert "over the limit" in message
    assert "particles" not in message
    assert "_m" not in message


def test_the_command_finds_the_best_of_a_scan(tmp_path):
    line = "design Si 110 --momentum 1000 --bend 7mrad --divergence 2urad --json"
    files = ["-o", str(tmp_path / "design.csv"), "--plot", str(tmp_path / "design.png")]
    found = json.loads(CliRunner().invoke(app, [*shlex.split(line), *files]).stdout)
    assert found["converged"]
    assert found["length_m"] / found["radius_m"] == pytest.approx(7e-3)

    def share(length):
        crystal = vrjax.BentCrystal("Si", "110", length_m=length, bend_rad=7e-3)
        return vrjax.efficiency(
            crystal, vrjax.Beam(momentum_gev=1e3, divergence_rad=2e-6)
        ).channeled

    best = max(map(share, np.geomspace(0.01, 20, 100)))
    assert best - 1e-6 <= found["channeled"] <= best + 1e-3
    for length in found["tolerances"]["length_m"]:
        assert share(length) == pytest.approx(found["channeled"] - 0.01, abs=1e-3)

    curves = pd.read_csv(tmp_path / "design.csv")
    assert set(curves["setting"]) == {"length_m", "alignment_rad"}
    assert set(curves["format_version"]) == {1}
    assert (tmp_path / "design.png").stat().st_size > 10_000


def test_a_ceiling_on_exposure_is_kept_and_named():
    found = vrjax.design_channeling(SILICON, 400.0, 15e-6, most_exposure_m=5e-5, **PROTONS)
    assert 4.9e-5 < found.nuclear_exposure * found.length_m <= 5e-5
    assert "on a bound, the ceiling on nuclear exposure" in found.warnings[0]
    with pytest.raises(ValueError, match=r"cannot be met.*above the ceiling of 1e-07 m"):
        vrjax.design_channeling(SILICON, 400.0, 15e-6, most_exposure_m=1e-7, **PROTONS)


def test_a_given_potential_steers_and_a_bound_is_named():
    options = {"length_m": (None, 1e-3), "potential": lopsided(), **PROTONS}
    found = vrjax.design_channeling(SILICON, 400.0, 150e-6, **options)
    crystal = vrjax.BentCrystal("Si", "110", length_m=1e-3, bend_rad=150e-6, potential=lopsided())
    beam = vrjax.Beam(pv_gev=400.0, charge=1, **PROTONS)
    assert found.share == pytest.approx(float(vrjax.efficiency(crystal, beam).channeled))
    assert "on a bound, the greatest length" in found.warnings[0]


@pytest.mark.slow
def test_reflection_in_a_short_crystal_reaches_its_bound():
    found = vrjax.design_reflection(SILICON, 400.0, 8e-6, length_m=(None, 1e-4), **PROTONS)
    assert found.converged
    assert found.length_m == pytest.approx(1e-4)
    assert "on a bound, the greatest length" in found.warnings[0]
    turns = found.entry_angle_rad[0] + 1e-6 * np.linspace(-3, 3, 7)
    edges = [8e-6, np.inf]
    scan = vrjax.beam_distribution(SILICON, 400.0, found.radius_m, 1e-4, turns, edges, **PROTONS)
    assert found.share == pytest.approx(float(scan.probability.max()), abs=1e-3)
