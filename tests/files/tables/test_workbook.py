import zipfile

import openpyxl
import pytest
from openpyxl.styles import Font

import vrjax
from vrjax.files.tables.formats import shown_number

ROWS = [
    ["particle", "pv [GeV]", "R [m]", "angle [urad]", "error [%]"],
    ["p", 400, 3, 9.2, 5],
    ["p", 400, 6.125, 12.0, 5],
    ["p", 400, 9, 13.1, 5],
]


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    return book


@pytest.fixture
def read(book, tmp_path):
    def read(rewrite=(b"", b""), **options):
        book.save(saved := tmp_path / "saved.xlsx")
        with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "data.xlsx", "w") as new:
            for name in old.namelist():
                content = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
                new.writestr(name, content.replace(*rewrite))
        return vrjax.read_measurements(tmp_path / "data.xlsx", **options)

    return read


@pytest.mark.parametrize(
    ("value", "number_format", "text"),
    [
        (0.05, "0.0%", "5%"),
        (5, '0.0"%"', "5%"),
        (5, r"0.0\%", "5%"),
        (5, "0.0_%", "5"),
        (9.15, "0.0", "9.15"),
        (1.5e-5, "0.00E+00", "1.5e-05"),
        (15, '0 "cm"', "15 cm"),
        (13.7, 'General"E-6"', "13.7E-6"),
        (400_000, '#,##0,"GeV"', "400 GeV"),
        (6800, '[>=1000]0.0," TeV";0" GeV"', "6.8 TeV"),
        (400, '[>=1000]0.0," TeV";0" GeV"', "400 GeV"),
        (-9.2, "0.0;[Red]-0.0", "-9.2"),
        (-9.2, r'_(* #,##0.00_);_(* \(#,##0.00\);_(* "-"??_);_(@_)', "-9.2"),
        (11, "000", "011"),
        (49, '"STF"0', "STF49"),
        (400_000, "0,", "400000 (divided by its format)"),
        (9.2, ";;;", "9.2 (hidden by its format)"),
    ],
)
def test_a_number_means_what_its_format_shows(value, number_format, text):
    assert shown_number(value, number_format) == text


def test_formats_give_units_and_do_not_scale_twice(book, read):
    book.active["E2"].number_format = '0.0"%"'
    book.active["C2"].number_format = '0 "cm"'
    data = read()
    assert data.error_rad[0] == pytest.approx(0.46e-6)
    assert data.radius_m.tolist() == [0.03, 6.125, 9]


def test_a_hidden_sheet_is_read_only_by_name(book, read):
    draft = book.create_sheet("draft", 0)
    for row in [ROWS[0], ["p", 400, 3, 1, 5]]:
        draft.append(row)
    draft.sheet_state, book.active = "hidden", 1
    assert read().angle_rad.tolist() == [9.2e-6, 12e-6, 13.1e-6]
    assert read().notes == ("Only the sheet 'Sheet' was read, and not 'draft' (hidden).",)
    assert read(sheet="draft").angle_rad.tolist() == [1e-6]
    book["Sheet"].delete_rows(2, 3)
    with pytest.raises(ValueError, match=r"hidden sheets\. Name one of 'draft'"):
        read()


def test_hidden_and_struck_cells_are_said(book, read):
    book.active.row_dimensions[3].hidden = True
    book.active.column_dimensions["B"].hidden = True
    book.active["D4"].font = Font(strike=True)
    data = read()
    assert data.radius_m.tolist() == [3, 9]
    assert data.notes == (
        "Rows that are hidden were left out: 3.",
        "Rows that are struck through were read like the rest: 4.",
        "The column 'pv [GeV]' is hidden, and was read all the same.",
    )


def test_a_formula_counts_only_by_a_value_that_was_calculated(book, read):
    book.active["D3"] = "=D2+2"
    for stored in (b"<v></v>", b"<v>0</v>"):
        with pytest.raises(ValueError, match=r"row 3, column 'angle.*=D2\+2 has no saved value"):
            read((b"<v></v>", stored))
    assert read((b"<v></v>", b"<v>11.2</v>")).angle_rad[1] == 11.2e-6
    for column in "ABCDE":
        book.active[f"{column}3"] = f"={column}2"
    with pytest.raises(ValueError, match="row 3, the formula =A2 has no saved value"):
        read()


def test_text_cells_follow_the_rules_of_a_csv_file(book, read):
    book.active["D2"] = "9,2"
    assert read().radius_m[1] == 6.125
    book.active["B3"] = "6.500"
    with pytest.raises(ValueError, match=r"row 3.*may mean 6\.500 or 6500"):
        read()
