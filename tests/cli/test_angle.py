import math
import os
import subprocess
import sys

import numpy as np
import pytest

import vrjax
from vrjax.cli.main import with_units_attached

SPS = "angle Si 110 --particle proton --momentum 400GeV --radius 10m"


def test_prints_the_reference_angle(run):
    result = run(SPS)
    assert result.exit_code == 0
    assert "13.705 µrad" in result.stdout
    assert "Warning" not in result.stdout


def test_json(run_json):
    found = run_json(SPS)
    pv_gev = 400**2 / math.hypot(400, 0.93827209)
    # Si(110) is 21.225 eV deep, with a largest force of 56.222 eV/Å.
    expected = {
        "pv_gev": pv_gev,
        "mean_angle_urad": 13.7052,
        "critical_angle_urad": 1e6 * math.sqrt(2 * 21.225 / (1e9 * pv_gev)),
        "critical_radius_m": 0.1 * pv_gev / 56.222,
        "radius_ratio": 100 * 56.222 / pv_gev,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=2e-5)
    assert found["k_factor"] == pytest.approx(1.058, abs=1e-3)
    assert (found["warnings"], found["format_version"]) == ([], 1)


@pytest.mark.parametrize(
    "line",
    [
        "silicon '(110)' --momentum '400 GeV/c' --radius 1000cm",
        "si 1-10 --momentum 0.4TeV --length 2mm --bend '200 µrad'",
        "Si 220 --energy 400.0011004416 --radius 10 --u 7.5pm",
        "Si 110 --kinetic 399062.82835MeV --radius 10 --bend 200urad --model Lobato",
        "Si 110 --pv 399.99889956 --charge 1 --radius 10 --length 2mm",
        "Si 110 --momentum 400 --charge +1 --mass 938.27209MeV --radius 10",
    ],
)
def test_other_ways_to_say_the_same(run_json, line):
    expected = run_json(SPS)["mean_angle_urad"]
    assert run_json(f"angle {line}")["mean_angle_urad"] == pytest.approx(expected, rel=1e-9)


def test_charge_and_temperature_reach_the_potential(run_json):
    proton = run_json("angle Si 110 --pv 400 --radius 10")
    lead = run_json(f"angle Si 110 --particle Pb208 --pv {82 * 400} --radius 10")
    assert lead["mean_angle_urad"] == pytest.approx(proton["mean_angle_urad"], rel=1e-9)
    # G(4 eV/Å) for charge −1, from tests/reference/reduced_angle.csv.
    electron = run_json("angle Si 110 --particle e- --pv 400 --radius 10")
    expected = 2e6 * math.sqrt(2 / 400e9) * 1.47130781813
    assert electron["mean_angle_urad"] == pytest.approx(expected, rel=1e-8)
    u = vrjax.planar_potential("Si", "110", temperature_k=350).u
    warm = run_json("angle Si 110 --pv 400 --radius 10 --temperature 350K")["mean_angle_urad"]
    assert warm == run_json(f"angle Si 110 --pv 400 --radius 10 --u {u}")["mean_angle_urad"]
    assert warm < proton["mean_angle_urad"]


@pytest.mark.parametrize(
    ("bend", "words"),
    [
        ("--radius 50cm", "critical radius"),
        ("--radius 30m", "R_mult/2"),
        ("--length 0.3mm --bend 30urad", "4θc"),
    ],
)
def test_says_where_the_theory_stops(run, run_json, bend, words):
    line = f"angle Si 110 --momentum 400 {bend}"
    (warning,) = run_json(line)["warnings"]
    assert words in warning
    assert warning in run(line).stdout


def test_an_ion_is_warned_of_scattering_by_its_momentum_per_charge(run_json):
    line = "angle Si 110 --particle Pb208 --momentum 288ZGeV --radius {}m"
    assert run_json(line.format(15))["warnings"] == []
    [warning] = run_json(line.format(17))["warnings"]
    assert "above R_mult/2 = 16 m" in warning


def test_infinity_is_null_in_json(run_json):
    found = run_json("angle Si 110 --pv 400 --radius inf")
    assert (found["radius_m"], found["k_factor"]) == (None, None)
    assert np.isfinite(found["mean_angle_urad"])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Si 110 --pv 400 --radius 1e-320", "too small"),
        ("Si 110 --pv 400 --radius 0", "--radius must be positive"),
        ("Si 110 --pv 400 --radius -10m", "got -10m"),
        ("Si 110 --pv 400 --radius 10GeV", "--radius: '10GeV' is an energy"),
        ("Si 110 --energy 10m --radius 10", "--energy: '10m' is a length"),
        ("Si 110 --energy 500MeV --radius 10", "above the particle's mass"),
        ("Si 110 --pv 400 --radius 10 --particle neutron", "neutral"),
        ("Si 110 --pv 400 --radius 10 --charge 0", "neutral"),
        ("Si 110 --pv 400 --radius 10 --charge 1 --particle p", "either --particle"),
        ("Si 110 --momentum 400 --radius 10 --charge 2", "mass is needed"),
        ("Si 110 --pv 400 --radius 10 --mass 1", "--mass needs --charge"),
        ("Si 110 --pv 400 --momentum 400 --radius 10", "exactly one of"),
        ("Si 110 --radius 10", "exactly one of"),
        ("Si 110 --pv 400 --length 2mm", "--length with --bend"),
        ("Si 110 --pv 400 --length 2mm --bend 200", "Give a unit"),
        ("Si 110 --pv 400 --length 2mm --bend 1mrad --radius 10", "only two"),
        ("Si 110 --pv 400 --radius 10 --u 0.07 --temperature 77", "not both"),
        ("Si 110 --pv 400 --radius 10 --temperature -5K", "not negative"),
        ("'[/bold]:smile:' 110 --pv 400 --radius 10", "Unknown material '[/bold]:smile:'"),
        ("Si 12 --pv 400 --radius 10", "Unknown plane"),
        ("Si --pv 400 --radius 10", "a material and a plane"),
        ("Si 110 --potential a.txt --pv 400 --radius 10", "whole crystal"),
        ("W 110 --pv 400 --radius 10 --model doyle-turner", "no coefficients for W"),
    ],
)
def test_bad_input(refusal, line, words):
    assert words in refusal(f"angle {line}")


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        (
            "Si 110 --momentum 400 GeV/c --bend=200 µrad",
            "Si 110 --momentum 400GeV/c --bend=200µrad",
        ),
        ("--pv 400 C 110 --radius 10 m", "--pv 400 C 110 --radius 10m"),
        ("Si 110 m --radius 10cm m", "Si 110 m --radius 10cm m"),
    ],
)
def test_a_unit_needs_no_quotes(typed, read):
    assert with_units_attached(typed.split()) == read.split()


def test_help_imports_no_jax():
    command = [sys.executable, "-X", "importtime", "-m", "vrjax", "angle", "--help"]
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = subprocess.run(command, capture_output=True, text=True, check=True, env=ascii_only)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "vrjax.cli.commands.angle" in imported
    assert not imported & {"jax", "equinox", "matplotlib", "xarray", "scipy", "particle"}
    assert "Thermal" in result.stdout
