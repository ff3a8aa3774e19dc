import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vrjax
from vrjax.files.tables.numbers import read_number
from vrjax.files.tables.text import MAX_BYTES

HEADER = "crystal,material,plane,particle,momentum_gev,radius_m,angle_urad,error_urad"
ROWS = [
    "STF49,Si,110,proton,400,3.236,9.15,0.6",
    "STF38,Si,110,proton,400,8.805,13.08,0.6",
    "QMP32,Si,111,proton,400,5.609,11.89,0.6",
]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
MICRO = CLEAN.replace("_urad", " (µrad)")
PV_GEV = 400**2 / np.hypot(400, 0.93827208943)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return vrjax.read_measurements(path, **options)

    return read


def assert_clean(data):
    np.testing.assert_allclose(data.pv_gev, [PV_GEV] * 3, rtol=1e-14)
    assert data.radius_m.tolist() == [3.236, 8.805, 5.609]
    assert data.angle_rad.tolist() == [9.15e-6, 13.08e-6, 11.89e-6]
    assert data.error_rad.tolist() == [0.6e-6] * 3
    assert data.charge.tolist() == [1] * 3
    assert data.material.tolist() == ["Si"] * 3
    assert data.plane.tolist() == ["110", "110", "111"]


def with_header(*titles):
    return CLEAN.replace(HEADER, ",".join(["crystal,material,plane,particle", *titles]))


def each_line(change, text=CLEAN):
    return "\n".join(change(line.split(",")) for line in text.splitlines())


def joined_errors(mark):
    return CLEAN.replace(",error_urad", "").replace(",0.6", mark)


VARIANTS = {
    "clean": CLEAN,
    **{name: MICRO.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: MICRO.encode(name) for name in ("cp1252", "cp1251", "mac-roman")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and digits in labels": CLEAN.replace(",", "\t").replace("STF", "STF no. "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": each_line(lambda c: '"' + '","'.join(c).replace(".", ",") + '"'),
    "whitespace": MICRO.replace(",", " "),
    "aligned": each_line(
        lambda cells: "".join(f"{cell:24}" for cell in cells),
        with_header("beam momentum (GeV/c)", "bend radius (m)", "angle (urad)", "error (urad)"),
    ),
    "markdown": each_line(lambda c: "| " + " | ".join(c) + " |").replace("\n", "\n|--|--|\n", 1),
    "code fence": f"```csv\n{CLEAN}```\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "padded": CLEAN.replace(",", " , "),
    "upper case": CLEAN.upper(),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "comments": "# Run 3, 2009\n" + CLEAN.replace("0.6\n", "0.6 # good, 2 runs\n% next\n"),
    "commented header": "# " + CLEAN.replace(",", " "),
    "title": "H8 run of 2009, angle and radius\nExported: 2009-10-01\n\n" + CLEAN,
    "repeated header": CLEAN.replace("QMP32", HEADER + "\nQMP32"),
    "extra columns": each_line(lambda c: ",".join([*c, '"a, b\nc"', "7"])),
    "other quantities": each_line(
        lambda c: ",".join([*c, "T [K],error [mm]" if c[0] == "crystal" else "300,1"])
    ),
    "reversed": each_line(lambda cells: ",".join(cells[::-1])),
    "brackets": with_header("p [GeV/c]", "R [m]", "Angle (µrad)", "σ (μrad)"),
    "unit after a comma": with_header('"p, GeV/c"', '"R, m"', '"θ, µrad"', '"± , µrad"'),
    "unit after a slash": with_header("p/GeV/c", "R/m", "theta/urad", "theta_err/urad"),
    "words": with_header(
        "momentum_gev_c", "Radius in metres", "Mean VR angle (microradians)", "AngleError_urad"
    ),
    "row of units": with_header("p,R,angle,error\n,,,,GeV/c,m,µrad,µrad"),
    "other units": with_header("p [TeV]", "R [cm]", "angle_urad", "error_mrad")
    .replace(",400,", ",0.4,")
    .replace("3.236", "323.6")
    .replace("8.805", "880.5")
    .replace("5.609", "560.9")
    .replace(",0.6", ",6e-4"),
    "units in cells": re.sub(
        r"400,(.*),(.*),0.6",
        r"400 GeV/c,\1m,\2 µrad,0.6urad",
        with_header("p", "R", "angle", "error"),
    ),
    **{f"error as {mark}": joined_errors(mark) for mark in (" ± 0.6", "+/-0.6", " +- 0.6 urad")},
    "error in brackets": joined_errors("(60)"),
    "error between spaces": joined_errors(" ± 0.6").replace(",", " "),
    "spellings": CLEAN.replace("3.236", "+3.236E+00")
    .replace("8.805", "0.8805D1")
    .replace("5.609", "５.６０９")
    .replace("9.15", "91.5×10⁻¹")
    .replace("0.6", ".6"),
    "names": CLEAN.replace("Si,110", "silicon,(1−10)").replace("111,proton", "111.0,p"),
}

NOTES = {
    "extra columns": ("These columns were not used: 'a, b c', '7'.",),
    "other quantities": ("These columns were not used: 'T [K]', 'error [mm]'.",),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_as_people_save_it_gives_the_clean_result(read, variant):
    data = read(VARIANTS[variant])
    assert_clean(data)
    assert data.notes == NOTES.get(variant, ())


FAULTS = {
    "no unit": (CLEAN.replace("radius_m", "R"), "row 2, column 'R'.*no unit"),
    "wrong unit": (CLEAN.replace("angle_urad", "angle [mm]"), r"row 2, column 'angle \[mm.*length"),
    "unknown unit": (CLEAN.replace("radius_m", "R [ft]"), "unknown unit 'ft'"),
    "mixed signs": (CLEAN.replace("13.08", "-13.08"), "row 3, column 'angle_urad'.*mixed signs"),
    "empty cell": (CLEAN.replace("8.805", ""), "row 3, column 'radius_m'.*empty"),
    **{
        cell: (CLEAN.replace("8.805", cell), "row 3, column 'radius_m'.*not a number")
        for cell in ("n/a", "NaN", "#DIV/0!", "about 8", "8-9", "<9", "8.8.05")
    },
    "error code first": (CLEAN.replace("STF38,Si", "#N/A,#N/A"), "row 3, column 'material'"),
    "zero error": (CLEAN.replace("13.08,0.6", "13.08,0"), "row 3, column 'error_urad'.*positive"),
    "one error short": (joined_errors("±0.6").replace("13.08±0.6", "13.08"), "row 3.*no ± error"),
    "two errors": (CLEAN.replace("13.08", "13.08±1"), "row 3.*Keep one"),
    "negative radius": (CLEAN.replace("8.805", "−8.805"), "row 3, column 'radius_m'.*positive"),
    "infinite angle": (CLEAN.replace("13.08", "inf"), "row 3, column 'angle_urad'.*finite"),
    "thousands": (CLEAN.replace("8.805", '"8,805"'), "row 3.*may mean 8.805 or 8805"),
    "mixed marks": (CLEAN.replace(",", ";").replace("9.15", "9,15"), "row 2.*may mean"),
    "bare decimal comma": (CLEAN.replace("13.08", "13,08"), "row 3: there are 9 cells"),
    "gap between spaces": (CLEAN.replace("8.805,", "").replace(",", " "), "row 3: there are 7"),
    "open quotation": (CLEAN.replace("STF38", '"STF38'), "row 3 is never closed"),
    "totals": (CLEAN + "Total,,,,1200,17.65,34.12,1.8\n", "row 5"),
    "two angles": (CLEAN.replace("radius_m", "theta_urad"), "could both be the angle"),
    "neutral": (CLEAN.replace("111,proton", "111,neutron"), "row 4, column 'particle'.*neutral"),
    "plane": (CLEAN.replace("111", "11"), "row 4, column 'plane'"),
    "below the mass": (with_header("E_mev,R_m,angle_urad,error_urad"), "row 2.*above the"),
    "beams disagree": ("p_gev,pv_gev,R_m,angle_urad\n400,40,3,9", "row 2, column 'p_gev'"),
    "charges disagree": ("particle,q,pv_gev,R_m,angle_urad\ne-,1,4,3,9", "row 2, column 'q'"),
    "no beam": (CLEAN.replace("momentum_gev", "run"), "does not give the beam"),
    "no bend": (CLEAN.replace("radius_m", "run"), "does not give the bend"),
    "no angle": (CLEAN.replace("angle_urad", "peak"), "no header that names the angle.*'peak'"),
    "no header": ("\n".join(ROWS), "no header"),
    "header only": (HEADER, "no rows of data"),
    "empty": ("", "it is empty"),
    "binary": (bytes(range(256)), "not text"),
    "old Excel": (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as .xlsx"),
    "damaged workbook": (b"PK\x03\x04" + bytes(99), "not a readable .xlsx"),
    "too large": (CLEAN + " " * MAX_BYTES, "limit of 5 MB"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(read, fault):
    content, message = FAULTS[fault]
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"Cannot read .*absent"):
        vrjax.read_measurements(tmp_path / "absent.csv")


def test_negative_angles_are_the_other_convention(read):
    data = read(re.sub(r",([\d.]+),0.6", r",−\1,0.6", CLEAN))
    assert_clean(data)
    assert "sign convention" in data.notes[0]


def test_what_is_left_out_or_assumed_is_said(read):
    data = read("pv_gev,R_m,angle_urad,width_urad\n400,3,9,1\n#400,4,10,1\n400,5,11,1")
    assert data.error_rad is None
    assert data.radius_m.tolist() == [3, 5]
    assert re.search("Row 3 is commented out.*protons.*'width_urad'", " ".join(data.notes))


def test_labels_lose_control_characters_and_a_guessed_encoding_is_said(read):
    data = read(CLEAN.replace("STF49", "\x1b[31mSuë\x1b[0m\0").encode("cp1252"))
    assert data.label[0] == "Suë"
    assert "Windows-1252" in data.notes[0]


def test_each_measure_of_the_beam_gives_pv(read):
    mass, momentum = 0.93827208943, 2.0
    energy = np.hypot(momentum, mass)
    pv = momentum**2 / energy
    for title, value in {"p": momentum, "E": energy, "T": energy - mass, "pv": pv}.items():
        data = read(f"{title} (GeV),R_m,angle_urad\n{value},1,9")
        np.testing.assert_allclose(data.pv_gev, [pv], rtol=1e-14)


def test_rows_mix_particles_and_give_the_bend_by_length(read):
    data = read(
        "particle,crystal,p_gev,L_mm,bend angle (urad),angle_urad,error (%)\n"
        "e-,Ge,1,2,200,10,5\nHe4,diamond,1e6,1,50,20,10"
    )
    assert data.charge.tolist() == [-1, 2]
    assert data.material.tolist() == ["Ge", "C"]
    np.testing.assert_allclose(data.radius_m, [10, 20])
    np.testing.assert_allclose(data.error_rad, [0.5e-6, 2e-6])


def test_options_fill_in_only_what_the_file_lacks(read):
    data = read(
        "plane,R,angle\n110,3.236,9.15\n110,8.805,13.08\n111,5.609,11.89",
        units={"R": "m", "angle": "urad"},
        particle="proton",
        momentum_gev=400,
        error="0.6 µrad",
        material="Si",
        plane="100",
    )
    assert_clean(data)
    assert data.notes == ("The file has its own values, so plane = 100 was not used.",)
    with pytest.raises(ValueError, match="Unknown column 'colour'"):
        read(CLEAN, colour="red")


def test_a_workbook_reads_like_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    for name in ("2009", "2010"):
        sheet = book.create_sheet(name)
        sheet.append(["A title"])
        sheet.append([])
        for line in CLEAN.splitlines():
            sheet.append([None] + [float(c) if c[0].isdigit() else c for c in line.split(",")])
    book["2009"]["H4"] = "9,15"
    book["2010"]["I4"], book["2010"]["I4"].number_format = 0.1, "0%"
    book.save(path := tmp_path / "data.XLSX")

    data = vrjax.read_measurements(path)
    assert_clean(data)
    assert data.notes == ("Only the sheet '2009' was read, and not '2010'.",)
    assert vrjax.read_measurements(path, sheet="2010").error_rad[0] == pytest.approx(0.915e-6)
    with pytest.raises(ValueError, match="no sheet '2011'"):
        vrjax.read_measurements(path, sheet="2011")
    book["2009"]["G5"] = "=1+1"
    book.save(path)
    with pytest.raises(ValueError, match="row 5, column 'radius_m'"):
        vrjax.read_measurements(path)


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(5 * MAX_BYTES))
    with pytest.raises(ValueError, match="limit of 20 MB"):
        vrjax.read_measurements(path)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_is_read_back_with_either_decimal_mark(value):
    assert float(read_number(repr(value)).value) == value
    assert float(read_number(repr(value).replace(".", ","), ",").value) == value


def test_the_example_comes_with_its_caveats():
    data = vrjax.example_measurements()
    assert_clean(data[[0, 1, 3]])
    assert len(data) == 5
    for caveat in ("not a peer-reviewed", "entry face", "estimate", "inferred", "1b101bb09793"):
        assert caveat in " ".join(data.notes)


@pytest.mark.parametrize(
    "caption", ["\n#: table 2\nR_m,angle_urad\n", "# at 120 GeV\n# (pions)\n"], ids=["titles", "eV"]
)
def test_a_second_table_does_not_share_the_beam_of_the_first(tmp_path, caption):
    path = tmp_path / "two.csv"
    path.write_text(f"#: table 1\nR_m,angle_urad\n2,8\n# repeated\n5,11\n{caption}2,20\n")
    row = 6 + caption.startswith("\n")
    with pytest.raises(ValueError, match=f"row {row}: a second table starts.*momentum"):
        vrjax.read_measurements(path, momentum_gev=400)


def test_it_says_which_column_played_which_role(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("R [cm],kick\n200,-8 urad\n500,-0.011 mrad\n")
    assert vrjax.read_measurements(path, pv_gev=400)[:1].columns == {
        "radius": ("R [cm]", "cm", ""),
        "angle": ("kick", "urad and mrad", "sign reversed"),
    }
