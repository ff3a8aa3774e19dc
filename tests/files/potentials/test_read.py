import os
import re

import jax
import numpy as np
import openpyxl
import pytest

import vrjax
from vrjax.files.notes import InputWarning
from vrjax.reflection.cells import cut_into_cells

pytestmark = pytest.mark.filterwarnings("error::vrjax.files.notes.InputWarning")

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


def fastsim(elements=1, intervals=400, depth=None):
    """Cubics for V′ of `smooth`, in eV and cm, which are exact at four points of each interval."""
    step, wavenumbers = 1e-8 * PERIOD / intervals, 2e8 * np.pi * np.arange(1, 31) / PERIOD
    lines = ["5.0E+22 " * elements, "7.5E-10 " * elements, "1.92E-08", str(intervals)]
    lines += [f"{depth or np.ptp(smooth(X)):.6E}", "6.7"]
    s = np.linspace(-1, 0, 4)
    for right in range(1, intervals + 1):
        slopes = -np.sin(np.outer(step * (right + s), wavenumbers)) @ (wavenumbers * COSINES)
        cubic = np.polynomial.polynomial.polyfit(s, slopes, 3) / step ** np.arange(4)
        lines.append(" ".join(f"{c:.9E}" for c in cubic) + " 1.0 0 0 0" * (2 + elements))
    return "\n".join(lines) + "\n"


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
FASTSIM = fastsim()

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
    "reversed columns": re.sub(r"(.*),(.*)", r"\2,\1", CLEAN),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.replace("_angstrom", " (Å)").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": BODY.replace(",", " ").replace(".", ","),
    "unicode minus": CLEAN.replace("-", "−"),
    "blank rows": CLEAN.replace("\n", "\r\n\r\n"),
    "geant4": GEANT4,
    "geant4 with its first point again": echarm(smooth(X)),
    "fastsim": FASTSIM,
    "fastsim from Windows": ("Silicon\n\n" + FASTSIM).replace("\n", "\r\n").encode("utf-16"),
    "fastsim with decimal commas": FASTSIM.replace(".", ",").replace(" ", ";"),
    "fastsim with commas": FASTSIM.replace(" ", ","),
    "fastsim from Fortran": FASTSIM.replace("E", "D"),
    "fastsim on one line": FASTSIM.replace("\n", " "),
    "geant4 with a title": "Silicon at 300 K\n\n" + GEANT4.replace(" ", ", "),
    "geant4 with commas": GEANT4.replace(" ", ","),
    "fastsim of a compound": fastsim(elements=2),
    "fastsim with a number a line": FASTSIM.replace(" ", "\r\n"),
    "geant4 from Windows": ("# Si\n" + GEANT4).replace("\n", "\r\n").encode("utf-16"),
    "geant4 with decimal commas": GEANT4.replace(".", ",").replace(" ", "\t"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_as_people_save_it_gives_the_clean_result(read, variant):
    potential = read(VARIANTS[variant])
    assert potential.period == pytest.approx(PERIOD, rel=1e-6)
    np.testing.assert_allclose(values_and_forces(potential, FINE)[0], smooth(FINE), atol=1e-4)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("layout", ["echarm", "columns"])
def test_a_fine_grid_whose_ends_agree_either_way(read, layout, closed):
    # From the bottom of the well, where one step changes V by less than its last digit.
    x = np.linspace(0, PERIOD, 2048, endpoint=closed)
    energy = 20 + 10 * np.cos(2 * np.pi * (x / PERIOD + 0.5)) + 2 * np.cos(4 * np.pi * x / PERIOD)
    assert f"{energy[0]:.6g}" == f"{energy[-1]:.6g}"
    potential = read(echarm(energy) if layout == "echarm" else table(x, energy, ".6g"))
    assert potential.period == pytest.approx(PERIOD, rel=1e-6)
    np.testing.assert_allclose(potential.cosines, [-10, 2], atol=1e-5)


def test_a_table_that_states_its_charge_is_not_charged_twice(read):
    lines = table(X, -2 * smooth(X), header="x,V,charge,vrjax_version").splitlines()
    with pytest.warns(InputWarning, match="for the charge -2"):
        potential = read("\n".join([lines[0], *(f"{line},-2,0.1" for line in lines[1:])]), charge=3)
    assert potential.cosines[0] == pytest.approx(3 * COSINES[0], rel=1e-6)


def test_the_files_beside_a_potential_point_to_it(tmp_path):
    (path := tmp_path / "Si220pl_efy.txt").write_text(echarm(0 * X))
    with pytest.raises(ValueError, match=r"electric field\. Use the file Si220pl_pot\.txt"):
        vrjax.read_potential(path)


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
    cells = cut_into_cells(read(table(x, parabola(x))))
    np.testing.assert_allclose(vrjax.reduced_angle(cells, force), expected, atol=1e-7 * straight)
    assert cells.count == 1  # The cost of a distribution grows as the square of this.


def test_a_tabulated_jump_reflects_like_one(read):
    x = PERIOD * (np.arange(1000) + 0.5) / 1000
    with pytest.warns(InputWarning, match="flat"):
        cells = cut_into_cells(read(table(x, 20.0 * (x < 0.1 * PERIOD))))
    assert cells.count == 2
    assert vrjax.reduced_angle(cells, 0.0) == pytest.approx(0.9 * np.sqrt(20), rel=1e-9)


@pytest.mark.parametrize("points", [96, 2048])
def test_the_cusps_of_two_planes_are_found(read, points):
    def planes(x):
        distances = (np.subtract.outer(x / PERIOD, [0.25, 0.5]) + 0.5) % 1 - 0.5
        return np.cosh(12 * (0.5 - abs(distances))).sum(-1) / 10

    x = np.linspace(0, PERIOD, points + 1)
    potential = read(table(x, planes(x)), charge=-1)
    assert potential.knots.size <= 10
    assert all(min(abs(potential.knots % 1 - plane)) < 1e-6 for plane in (0.25, 0.5))
    expected = planes(PERIOD * np.arange(2**16) / 2**16).mean() - planes(FINE)
    np.testing.assert_allclose(jax.jit(lambda x: potential(x))(FINE), expected, atol=1e-3)


def test_tracking_takes_a_table_with_a_cusp(read):
    x = np.linspace(0, PERIOD, 201)
    potential = read(table(x, parabola(x)))
    found = vrjax.deflection(potential, 400.0, np.inf, 2e-5, 0.0, 0.6)
    wavenumber = np.sqrt(8 * 21 / PERIOD**2 / 400e9)  # per Å
    amplitude = (PERIOD / 2 - 0.6) * wavenumber
    assert found == pytest.approx(amplitude * np.sin(2e5 * wavenumber), rel=1e-3)


def flagged(energy, message, header="x_angstrom,V_ev"):
    return table(X, energy, ".6g", header), message


DOUBTS = {
    "for an ion": flagged(82 * smooth(X), "unit charge"),
    "in keV": flagged(smooth(X) / 1e3, "Check its unit"),
    "for an electron": flagged(-smooth(X), "negative charge"),
    "electron density": flagged(1 + smooth(X) / 5, "relative density"),
    "nuclear density": flagged(30 * np.exp(-((X - 0.96) ** 2) / 0.011), "density of nuclei"),
    "field": flagged(smooth(X + 0.01) * 100 - smooth(X - 0.01) * 100, "electric field"),
    "fastsim": (fastsim(intervals=32, depth=30), "states a depth of 30 eV"),
    "unused column": (re.sub(r"(.*),(.*)", r"\1,\2,7", CLEAN), "not used: '7'"),
    "commented row": (CLEAN.replace("0.030000", "#0.03"), "Row 3 is commented out"),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubtful_table_is_flagged(read, doubt):
    content, message = DOUBTS[doubt]
    with pytest.warns(InputWarning, match=message):
        read(content)


FAULTS = {
    "axial": (echarm(np.arange(64), "8 8 1"), "axial"),
    "axial and large": (echarm([1] * 9, "2048 512 1") + "1.5\n" * 2_000_000, "axial"),
    "axial columns": ("x,y,V\n0,0,1\n0,1,2", "axial"),
    "three columns": ("0.0 0.0 1.0\n0.0 0.1 2.0\n", "3 columns"),
    "relative density": (echarm(1 + smooth(X) / 10), "density.*_pot.txt"),
    "field in V/m": (echarm(1e11 * lopsided(X)), "electric field.*_pot.txt"),
    "field in V/Å": (echarm(smooth(X[1:] + 0.1) - smooth(X[1:] - 0.1)), "electric field"),
    "density in columns": (table(X, 1e22 * smooth(X), ".6g"), "no crystal"),
    "titled as a force": (table(X, smooth(X), header="x,Force"), "potential energy is needed"),
    "fastsim cut short": (FASTSIM[:-11], "needs 6400 coefficients, but there are 6396"),
    "fastsim axial": (FASTSIM.replace("1.92E-08\n400", "1.92E-08 2.7E-08\n20 20"), "axial"),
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
    ("charge", "angles_urad"), [(1, [8.6865, 14.2358, 15.8856]), (-1, [3.3699, 6.5957, 8.3303])]
)
def test_the_potential_of_the_geant4_example(charge, angles_urad):
    potential = vrjax.read_potential(os.environ["VRJAX_GEANT4_POTENTIAL"], charge=charge)
    found = 1e6 * vrjax.mean_angle(potential, 400.0, np.array([3.0, 10.0, 30.0]))
    np.testing.assert_allclose(found, angles_urad, rtol=0, atol=1e-4)
