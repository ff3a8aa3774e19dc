import os
import re

import numpy as np
import openpyxl
import pytest

import vrjax

PERIOD = 1.92
COSINES = 12 * 0.45 ** np.arange(1, 31)


def smooth(x):
    return np.cos(2 * np.pi * np.outer(x, np.arange(1, 31)) / PERIOD) @ COSINES


def lopsided(x):
    return smooth(x) + 0.7 * np.sin(4 * np.pi * x / PERIOD)


def parabola(x):
    return 21 * (2 * (x % PERIOD) / PERIOD - 1) ** 2


def table(x, energy, digits=".6f", header="x_angstrom,V_ev"):
    return "\n".join([header, *(f"{a:.6f},{b:{digits}}" for a, b in zip(x, energy, strict=True))])


def echarm(energy, shape=None):
    lines = [shape or f"{len(energy)} 1 1", "1.92e-10 2.2e-10 3.1e-10"]
    return "\n".join(lines + [f"{value:.6g}" for value in energy]) + "\n"


def values_and_forces(potential, x):
    wavenumbers = 2 * np.pi * np.arange(1, potential.cosines.size + 1) / potential.period
    waves = np.exp(1j * np.outer(x, wavenumbers)) * (potential.cosines - 1j * potential.sines)
    return waves.sum(1).real, (waves @ (1j * wavenumbers)).real


def extrema(values):
    rises = np.roll(values, -1) > values
    return np.sum(rises != np.roll(rises, 1))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "potential.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return vrjax.read_potential(path, **options)

    return read


X = np.linspace(0, PERIOD, 65)
FINE = PERIOD * (np.arange(2000) + 0.3) / 2000
CLEAN = table(X, smooth(X))
BODY = CLEAN.partition("\n")[2]
GEANT4 = echarm(smooth(X[:-1]))

VARIANTS = {
    "clean": CLEAN,
    "last point not repeated": table(X[:-1], smooth(X[:-1])),
    "centres of bins": table(X[:-1] + 0.015, smooth(X[:-1] + 0.015)),
    "centred on the plane": table(X - 0.96, smooth(X - 0.96)),
    "bins centred on the plane": table(X[:-1] - 0.945, smooth(X[:-1] - 0.945)),
    "descending": table(X[::-1], smooth(X[::-1])),
    "offset": table(X, smooth(X) + 100),
    "a row missing": table(np.delete(X, 30), smooth(np.delete(X, 30))),
    "other units": table(X / 10, smooth(X) / 1e3, ".9f", "x (nm),U(x) [keV]"),
    "no header": BODY,
    "unknown header": "a,b\n" + BODY,
    "title": "Silicon at 300 K\n\n" + BODY.replace(",", " "),
    "commented header": "# x [Å]  V [eV]\n" + BODY.replace(",", "  "),
    "row of units": "x,V\nÅ,eV\n" + BODY,
    "row of dashes": CLEAN.replace("\n", "\n-,-\n", 1),
    "units in cells": re.sub(r"(.*),(.*)", r"\1 Å,\2 eV", BODY),
    "more columns": re.sub(r"(.*),(.*)", r"\2,7,\1", CLEAN),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.replace("_angstrom", " (Å)").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": BODY.replace(",", " ").replace(".", ","),
    "unicode minus": CLEAN.replace("-", "−"),
    "blank rows": CLEAN.replace("\n", "\r\n\r\n"),
    "geant4": GEANT4,
    "geant4 from Windows": ("# Si\n" + GEANT4).replace("\n", "\r\n").encode("utf-16"),
    "geant4 with decimal commas": GEANT4.replace(".", ",").replace(" ", "\t"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_as_people_save_it_gives_the_clean_result(read, variant):
    potential = read(VARIANTS[variant])
    assert potential.period == pytest.approx(PERIOD, rel=1e-6)
    np.testing.assert_allclose(values_and_forces(potential, FINE)[0], smooth(FINE), atol=1e-4)


def test_a_workbook_and_a_charge(tmp_path):
    book = openpyxl.Workbook()
    for row in [("x (Å)", "V (eV)"), *zip(X, lopsided(X), strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "potential.xlsx")
    potential = vrjax.read_potential(tmp_path / "potential.xlsx", charge=-2)
    np.testing.assert_allclose(potential(FINE), -2 * lopsided(FINE), atol=1e-6)


@pytest.mark.parametrize(
    ("points", "digits", "noise", "tolerance"),
    [
        (2048, ".6g", 0, 1e-4),
        (2048, ".2f", 0, 0.005),
        (500, ".1f", 0, 0.05),
        (300, "f", 0.02, 0.05),
    ],
)
def test_noise_makes_no_false_wells(read, points, digits, noise, tolerance):
    x = np.linspace(0, PERIOD, points + 1)
    energy = smooth(x) + noise * np.random.default_rng(0).normal(size=x.size)
    potential = read(table(x, energy, digits))
    values, forces = values_and_forces(potential, FINE)
    assert potential.period == pytest.approx(PERIOD, rel=1e-5)
    np.testing.assert_allclose(values, smooth(FINE), atol=tolerance)
    # A force with one maximum leaves one well at every bend.
    assert extrema(values) == extrema(forces) == 2


def test_uneven_points_need_their_period(read):
    turns = np.linspace(0, 1, 101)
    x = np.round(PERIOD * (turns - 0.1 * np.sin(2 * np.pi * turns)), 6)
    for potential in read(table(x, smooth(x))), read(table(x, smooth(x)), period=PERIOD):
        np.testing.assert_allclose(values_and_forces(potential, FINE)[0], smooth(FINE), atol=1e-4)
    open_ended = table(x[:-1], smooth(x[:-1]))
    assert read(open_ended, period=PERIOD).cosines[0] == pytest.approx(COSINES[0], rel=1e-6)
    with pytest.raises(ValueError, match="period is unknown"):
        read(open_ended)


def test_scattered_points_make_no_false_wells(read):
    x = np.concatenate([[0, PERIOD], np.random.default_rng(0).uniform(0, PERIOD, 200)])
    values, forces = values_and_forces(read(table(x, smooth(x), ".4f")), FINE)
    np.testing.assert_allclose(values, smooth(FINE), atol=2e-3)
    assert extrema(forces) == 2


@pytest.mark.parametrize(("points", "digits"), [(64, ".6g"), (200, ".12g"), (2048, ".2f")])
def test_a_cusp_does_not_ring(read, points, digits):
    x = np.linspace(0, PERIOD, points + 1)
    values, forces = values_and_forces(read(table(x, parabola(x), digits)), FINE)
    np.testing.assert_allclose(values, parabola(FINE) - 7, atol=0.1)
    assert extrema(values) == 2
    # A series that is simply cut overshoots the largest force by 18 %.
    assert 0.95 < forces.max() / (4 * 21 / PERIOD) <= 1


def test_a_tabulated_parabola_reflects_like_one(read):
    x, force = np.linspace(0, PERIOD, 201), np.array([1.0, 4.0, 15.0, 30.0, 44.0])
    straight = np.pi / 4 * np.sqrt(21)
    expected = straight * np.maximum(1 - force * PERIOD / 84, 0) ** 2
    found = vrjax.reduced_angle(read(table(x, parabola(x))), force)
    np.testing.assert_allclose(found, expected, atol=0.003 * straight)


FAULTS = {
    "axial": (echarm(np.arange(64), "8 8 1"), "axial"),
    "axial and large": (echarm([1] * 9, "2048 512 1") + "1.5\n" * 2_000_000, "axial"),
    "axial columns": ("x,y,V\n0,0,1\n0,1,2", "axial"),
    "three columns": ("0.0 0.0 1.0\n0.0 0.1 2.0\n", "3 columns"),
    "cut short": (GEANT4[:200], "announces 64 values"),
    "period in Å": (GEANT4.replace("e-10", ""), "must be in metres"),
    "geant4 text": (GEANT4.replace("\n9", "\nx9", 1), "row 3.*not a number"),
    "text": (CLEAN.replace("0.030000", "n/a"), "row 3, column 'x_angstrom'.*not a number"),
    "empty cell": (re.sub("0.030000,.*", "0.03,", BODY), "row 2, column 'V'.*empty"),
    "first row empty": (re.sub("^0.000000,.*", "0.0,", BODY), "row 1, column 'V'.*empty"),
    "first x wrong": (BODY.replace("0.000000", "n/a", 1), "row 1, column 'x'.*not a number"),
    "repeated x": (CLEAN.replace("0.030000", "0.060000"), "row 4.*same x as in row 3"),
    "half a period": (table(X[:33], smooth(X[:33])), "whole period"),
    "few points": (table(X[::8], smooth(X[::8])), "9 points"),
    "constant": (table(X, 0 * X), "constant"),
    "nm without a unit": (table(X / 10, smooth(X), header="x,V"), "no unit"),
    "fractions of a period": (table(X / PERIOD, smooth(X), header="x,V"), "no unit"),
    "one column": ("1\n2\n3", "no rows with two numbers"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(read, fault):
    content, message = FAULTS[fault]
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.skipif(
    "VRJAX_GEANT4_POTENTIAL" not in os.environ,
    reason="Set VRJAX_GEANT4_POTENTIAL to the path of Geant4's Si220pl_pot.txt.",
)
@pytest.mark.parametrize(
    ("charge", "angles_urad"), [(1, [8.685, 14.230, 15.879]), (-1, [3.376, 6.602, 8.336])]
)
def test_the_potential_of_the_geant4_example(charge, angles_urad):
    potential = vrjax.read_potential(os.environ["VRJAX_GEANT4_POTENTIAL"], charge=charge)
    found = 1e6 * vrjax.mean_angle(potential, 400.0, np.array([3.0, 10.0, 30.0]))
    np.testing.assert_allclose(found, angles_urad, rtol=2e-3)
