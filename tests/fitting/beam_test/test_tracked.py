"""The whole fit, on tracked particles and on measured ones."""

import json
import os
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import vrjax
from experiments.fitting.telescope import PROTONS, Telescope, observed
from experiments.fitting.ua9_histograms import SOURCES, fit_source
from tests.fitting.beam_test.toy import save_histogram
from vrjax.cli.main import app
from vrjax.fitting.beam_test import run, search
from vrjax.fitting.beam_test.sketch import Sketch

pytestmark = pytest.mark.slow


def test_the_command_on_negative_particles_with_more_free(tmp_path):
    telescope, antiprotons = Telescope(2e-6, 2.5e-6, 3.5e-6), vrjax.Beam("antiproton", pv_gev=400.0)
    crystal = vrjax.BentCrystal(
        "Si", "110", length_m=2.4e-4, bend_rad=100e-6, curvature_profile=(0.2, -0.3)
    )
    save_histogram(tmp_path / "run.npz", observed(crystal, telescope, 100_000, 0, antiprotons))
    options = "Si 110 --particle antiproton --pv 400 --length 0.24mm --free scale,profile --json"
    files = ["-o", str(tmp_path / "fit.csv"), "--plot", str(tmp_path / "fit.png")]
    result = CliRunner().invoke(
        app, ["fit-beam", str(tmp_path / "run.npz"), *options.split(), *files]
    )
    found = json.loads(result.stdout)

    assert found["converged"]
    for name, value in [("bend_rad", 100e-6), *telescope._asdict().items()][:4]:
        key = name.replace("_rad", "_urad")
        assert found["parameters"][key] == pytest.approx(1e6 * value, abs=0.4)
        assert 0 < found["errors"][key] < 0.15
    assert found["parameters"]["potential_scale"] == pytest.approx(1, abs=0.03)
    assert found["parameters"]["curvature_1"] == pytest.approx(0.2, abs=0.05)
    assert found["parameters"]["curvature_2"] == pytest.approx(-0.3, abs=0.05)
    bins = pd.read_csv(tmp_path / "fit.csv")
    assert bins["expected"].sum() == pytest.approx(bins["counts"].sum())
    assert (bins["pull"] ** 2).sum() == pytest.approx(found["deviance"])
    assert (tmp_path / "fit.png").stat().st_size > 10_000


def test_a_sketch_tells_the_potential_from_those_that_turn_the_phase():
    silicon, size = vrjax.planar_potential("Si", "110"), {"length_m": 4e-4, "bend_rad": 80e-6}
    deeper = vrjax.FourierPotential(silicon.period, 1.1 * silicon.cosines)
    true = vrjax.BentCrystal("Si", "110", **size, potential=deeper)
    test = observed(true, Telescope(), 100_000, 1), vrjax.BentCrystal("Si", "110", **size), PROTONS
    scales = np.linspace(0.95, 1.25, 16)
    with jax.enable_x64():
        prepared = run.prepare_run(run.Test(*test, None), ["potential_scale"], 0, 1.0)
        model = search._first_model(prepared, lambda done, total: None)
        sketch = Sketch(model)
        misfits = np.array([sketch.misfit(model.having(potential_scale=x)) for x in scales])
    assert scales[misfits.argmin()] == pytest.approx(1.1, abs=0.021)
    assert misfits.max() > 4 * misfits.min()


@pytest.mark.skipif("VRJAX_UA9_DIR" not in os.environ, reason="needs UA9's files")
@pytest.mark.parametrize("name", ["STF45", "STF49", "QMP27"])
def test_real_bends_are_within_one_percent_of_the_source(name):
    found = fit_source(Path(os.environ["VRJAX_UA9_DIR"]), name)
    assert found.converged
    assert (found.entry_sign, found.deflection_sign) == (1, -1)
    assert 1e6 * found.parameters["bend_rad"] == pytest.approx(SOURCES[name].bend_urad, rel=0.01)
