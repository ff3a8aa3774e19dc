"""Several runs of a toy crystal, in Python and by the command."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import vrjax
from tests.fitting.beam_test.toy import (
    BEND,
    FIRST_HARMONIC,
    SILICON,
    UNIT,
    ToySketch,
    save_histogram,
    toy_histogram,
    toy_response,
)
from tests.plots.watching import saved_figures
from vrjax.cli.main import app
from vrjax.fitting.beam_test import rounds, search
from vrjax.plots.beam_fit import plot_beam_fit

CRYSTAL = vrjax.BentCrystal("Si", "110", length_m=5e-4, bend_rad=1.1 * BEND * UNIT)
BEAM = vrjax.Beam(pv_gev=400.0)
HARMONIC = 1.2 * FIRST_HARMONIC
PROFILES = [(0.2, 0.1), (-0.25, -0.05)]
HISTOGRAMS = [
    toy_histogram(
        (sign, 1),
        seed=seed,
        harmonic_1=HARMONIC,
        entry_curvature=1 - a + b,
        exit_curvature=1 + a + b,
    )
    for seed, sign, (a, b) in zip((1, 2), (1, -1), PROFILES, strict=True)
]
X = np.linspace(0, float(SILICON.period), 33)


@pytest.fixture(scope="module", autouse=True)
def _toy_solver():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounds, "solve_response", toy_response)
        patch.setattr(search, "Sketch", ToySketch)
        yield


@pytest.fixture(scope="module")
def result():
    tests = [(histogram, CRYSTAL, BEAM) for histogram in HISTOGRAMS]
    return vrjax.fit_beam_tests(tests, free=["profile"], harmonics=1)


def test_runs_share_the_potential_and_keep_their_own_profiles(result):
    assert [fit.entry_sign for fit in result.fits] == [1, -1]
    assert len({fit.parameters["harmonic_1"] for fit in result.fits}) == 1
    for fit, (first, second) in zip(result.fits, PROFILES, strict=True):
        assert (fit.converged, fit.warnings) == (True, ())
        truth = {"harmonic_1": HARMONIC, "curvature_1": first, "curvature_2": second}
        for name, value in truth.items():
            assert fit.errors[name] < 0.03
            assert fit.parameters[name] == pytest.approx(value, abs=3 * fit.errors[name])


def test_the_potential_and_its_band_are_those_of_the_free_harmonic(result):
    wave, fit = np.cos(2 * np.pi * X / X[-1]), result.fits[0]
    change = (fit.parameters["harmonic_1"] - FIRST_HARMONIC) * wave
    np.testing.assert_allclose(result.potential(X), SILICON(X) + change, atol=0.005)
    band = fit.errors["harmonic_1"] * abs(wave)
    np.testing.assert_allclose(result.potential_error(X), band, rtol=1e-5, atol=1e-12)
    reused = vrjax.BentCrystal("Si", "110", length_m=1e-3, radius_m=10.0, potential=result)
    np.testing.assert_array_equal(reused.potential(X), result.potential(X))


def test_two_runs_halve_the_variance(result):
    (alone,) = vrjax.fit_beam_tests(
        [(HISTOGRAMS[0], CRYSTAL, BEAM)], free="profile", harmonics=1
    ).fits
    gain = alone.errors["harmonic_1"] / result.fits[0].errors["harmonic_1"]
    assert gain == pytest.approx(np.sqrt(2), rel=0.1)


def test_what_the_data_leave_open_or_trade_is_named(monkeypatch):
    # The toy ignores u, and its scale does little but what its harmonic does.
    monkeypatch.setattr(search, "_MOST_SKETCHES", 2)
    tests = [(toy_histogram(), CRYSTAL, BEAM)]
    (fit,) = vrjax.fit_beam_tests(tests, free=["u", "potential_scale"], harmonics=1).fits
    assert "The data do not determine u." in fit.warnings
    assert fit.errors["u"] == np.inf
    assert fit.correlations["potential_scale", "harmonic_1"] < -0.9
    assert any(text.startswith("harmonic_1 and potential_scale trade") for text in fit.warnings)


def test_a_peak_of_the_wrong_shape_does_not_pull_the_potential():
    histogram = toy_histogram(harmonic_1=HARMONIC, sway=0.3)
    result = vrjax.fit_beam_tests([(histogram, CRYSTAL, BEAM)], free="profile", harmonics=1)
    (fit,) = result.fits
    assert [text[:41] for text in fit.warnings] == ["The shape of the channeled peak was left "]
    assert fit.parameters["harmonic_1"] == pytest.approx(HARMONIC, abs=3 * fit.errors["harmonic_1"])
    assert fit.deviance == pytest.approx(fit.expected_deviance, rel=0.15)


def test_the_picture_of_deflection_alone(result):
    fit = result.fits[0]
    alone = vrjax.Histogram(fit.histogram.counts.sum(0), fit.histogram.deflection_edges_rad)
    fit = replace(fit, histogram=alone, expected=fit.expected.sum(0), parameters={})
    counts, pulls = plot_beam_fit(replace(result, fits=(fit,)), [""]).axes
    np.testing.assert_array_equal(counts.lines[0].get_ydata(), alone.counts)
    np.testing.assert_array_equal(pulls.lines[0].get_ydata(), fit.pulls)


def other_crystal(plane="110", **keywords):
    return vrjax.BentCrystal("Si", plane, **{"length_m": 5e-4, "radius_m": 6.0} | keywords)


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ((HISTOGRAMS[1], SILICON, BEAM), {}, r"list of \(Histogram, BentCrystal, Beam\)"),
        (("run.root", CRYSTAL, BEAM), {}, "Run 2: histogram must be a vrjax.Histogram"),
        ((HISTOGRAMS[1], other_crystal("111"), BEAM), {}, r"Run 2: .* Si\(111\) differs"),
        ((HISTOGRAMS[1], other_crystal(u=0.08), BEAM), {}, "Run 2: All runs share one potential"),
        ((HISTOGRAMS[1], other_crystal(radius_m=np.ones(2)), BEAM), {}, "not arrays"),
        ((toy_histogram(particles=100), CRYSTAL, BEAM), {}, "Run 2: The histogram holds"),
        ((HISTOGRAMS[1], CRYSTAL, BEAM), {"harmonics": 9}, "harmonics must be a whole number"),
        ((HISTOGRAMS[1], CRYSTAL, BEAM), {"harmonics": 1.5}, "harmonics must be a whole number"),
    ],
)
def test_refusals(second, options, message):
    with pytest.raises(ValueError, match=message):
        vrjax.fit_beam_tests([(HISTOGRAMS[0], CRYSTAL, BEAM), second], **options)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run `fit-beam` on a list with this text, in a folder beside the two histograms."""
    monkeypatch.chdir(tmp_path)
    (data := tmp_path / "data").mkdir()
    for name, histogram in zip("ab", HISTOGRAMS, strict=True):
        save_histogram(data / f"{name}.npz", histogram)

    def run(text, options=""):
        (data / "runs.toml").write_text(text)
        return CliRunner().invoke(app, f"fit-beam data/runs.toml Si 110 {options}".split())

    return run


@pytest.mark.slow
def test_the_command_on_a_list_of_runs(command, result, monkeypatch):
    figures = saved_figures(monkeypatch)
    text = '[[run]]\nfile = "a.npz"\n[[run]]\nfile = "b.npz"\nlength = "1mm"\npv = 400\n'
    options = "--momentum 400 --length 0.5mm --free profile --harmonics 1 --json"
    found = json.loads(
        command(text, f"{options} -o bins.csv --save-potential v.csv --plot fit.png").stdout
    )

    assert [run["length_m"] for run in found["runs"]] == [5e-4, 1e-3]
    for run, fit in zip(found["runs"], result.fits, strict=True):
        for name in ("harmonic_1", "curvature_1", "curvature_2"):
            assert run["parameters"][name] == pytest.approx(fit.parameters[name], abs=1e-3)
    squares = pd.read_csv("bins.csv").groupby("run")["pull"].apply(lambda pull: (pull**2).sum())
    assert list(squares) == pytest.approx([run["deviance"] for run in found["runs"]])
    np.testing.assert_allclose(vrjax.read_potential("v.csv")(X), result.potential(X), atol=1e-3)
    band = pd.read_csv("v.csv")["error_ev"][::16]
    np.testing.assert_allclose(band, result.potential_error(X), atol=1e-4)

    panels = figures[0].axes
    curvatures = [p.lines[1].get_ydata() for p in panels if p.get_title() == "Curvature"]
    for drawn, (first, second) in zip(curvatures, PROFILES, strict=True):
        wanted = 1 - first + second, 1 - second / 2, 1 + first + second
        np.testing.assert_allclose(drawn[[0, 50, 100]], wanted, atol=0.03)
    (potential,) = (panel for panel in panels if panel.get_ylabel() == "Potential, eV")
    x, drawn = potential.lines[0].get_data()
    np.testing.assert_allclose(drawn, result.potential(x), atol=1e-3)
    pulls = next(panel for panel in panels if panel.get_title() == "Pulls").collections[0]
    np.testing.assert_allclose(pulls.get_array(), result.fits[0].pulls.T, atol=0.02)


def test_the_command_says_first_that_a_fit_is_poor(command):
    lines = command('[[run]]\nfile = "a.npz"', "--pv 400 --length 0.5mm").stdout.splitlines()
    assert lines[0].startswith("POOR FIT: the deviance is")
    assert any(line.startswith("Warning: Run 1: The model does not describe") for line in lines)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("[[run]]\nlength = 2mm", "", "is not TOML"),
        ("", "", "lists no runs"),
        ('format_version = 2\n[[run]]\nfile = "a.npz"', "", "needs a newer vrjax"),
        ('pv = 400\n[[run]]\nfile = "a.npz"', "", "'pv' is in no [[run]]"),
        ('[[run]]\nfile = "a.npz"\nlenght = "2mm"', "", "run 1: there is no key 'lenght'"),
        ('[[run]]\nfile = "a.npz"\nlength = [2]', "", "length must be text or a number"),
        ('[[run]]\nlength = "2mm"', "", "run 1 names no histogram"),
        ('[[run]]\nfile = "a.npz"', "--pv 400", "run 1: Give the crystal's --length"),
        ('[[run]]\nfile = "a.npz"', "--pv 400 --length 1mm --harmonics -1", "--harmonics must be"),
        ('[[run]]\nfile = "a.npz"', "--pv 400 --length 1mm --divergence 0", "out --divergence"),
        (
            '[[run]]\nfile = "a.npz"',
            "--pv 400 --length 1mm -o v.csv --save-potential v.csv",
            "both",
        ),
    ],
)
def test_the_command_refuses(command, text, options, message):
    refused = command(text, options)
    assert refused.exit_code == 2
    assert message in refused.stderr
