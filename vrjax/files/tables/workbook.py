"""The sheets of an .xlsx workbook, as text that says what a spreadsheet shows."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import iterparse

from vrjax.files.tables.formats import shown_number
from vrjax.files.tables.text import MAX_BYTES
from vrjax.physics.spelling import tidy

MAX_ROWS = 100_000
MAX_COLUMNS = 256


class Sheet(NamedTuple):
    """Rows and columns count from 1. A formula with no saved value is its text, `=A1*2`."""

    rows: dict[int, list[str]]
    hidden: bool
    hidden_rows: set[int]
    hidden_columns: set[int]
    struck_rows: set[int]


def read_sheets(content: bytes) -> dict[str, Sheet]:
    from openpyxl.reader.excel import ExcelReader

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > 4 * MAX_BYTES:
            raise OverflowError(f"it unpacks to more than the limit of {4 * MAX_BYTES / 1e6:g} MB.")
        # openpyxl warns of styles and extensions that it skips, none of which holds a value.
        with warnings.catch_warnings(action="ignore"):
            reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
            reader.read()
            parts = {sheet.name: part.target for sheet, part in reader.parser.find_sheets()}
            # A program that cannot calculate saves each formula as 0, and asks for this.
            settings = reader.archive.read(reader.parser.workbook_part_name)
            uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
            return {
                tidy(sheet.title): _sheet(
                    sheet, reader.archive.open(parts[sheet.title]), uncalculated
                )
                for sheet in reader.wb.worksheets
            }
    except OverflowError as error:
        raise ValueError(error) from error
    except Exception as error:  # A damaged archive fails in many ways, deep inside openpyxl.
        raise ValueError("it is not a readable .xlsx workbook. Save it as .xlsx or CSV.") from error


def _sheet(source: Any, xml: IO[bytes], uncalculated: bool) -> Sheet:
    sheet = Sheet({}, source.sheet_state != "visible", set(), set(), set())
    formulas = dict(_layout(xml, sheet, uncalculated))
    source.reset_dimensions()  # Some programs state a wrong size, which would hide rows.
    for number, row in enumerate(source.iter_rows(), start=1):
        cells = [
            formulas.get((number, column)) or _cell_text(cell)
            for column, cell in enumerate(row[:MAX_COLUMNS], start=1)
        ]
        if any(cells):
            if number > MAX_ROWS:
                raise OverflowError(f"it has more than the limit of {MAX_ROWS:,} rows.")
            sheet.rows[number] = cells
            if any(cell.value is not None and cell.font and cell.font.strike for cell in row):
                sheet.struck_rows.add(number)
    return sheet


def _layout(xml: IO[bytes], sheet: Sheet, uncalculated: bool) -> Iterator[tuple[Any, str]]:
    """Mark what is hidden in `sheet`, and yield the formulas without values by their place.

    openpyxl tells neither while it streams, and otherwise one stray cell can fill the memory.
    """
    from openpyxl.utils.cell import coordinate_to_tuple

    row = 0
    for _, element in iterparse(xml):
        tag, hidden = element.tag.rpartition("}")[2], element.get("hidden") in ("1", "true")
        if tag == "col" and hidden:
            last = min(int(element.attrib["max"]), MAX_COLUMNS)
            sheet.hidden_columns.update(range(int(element.attrib["min"]), last + 1))
        elif tag == "row":
            row, column = int(float(element.get("r", row + 1))), 0
            if hidden or float(element.get("ht", 1)) == 0:
                sheet.hidden_rows.add(row)
            for cell in element:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                formula, value = cell.find("{*}f"), cell.findtext("{*}v") or ""
                has_text = cell.get("t") in ("str", "inlineStr")
                unsaved = (not value and not has_text) or (uncalculated and value == "0")
                if formula is not None and unsaved:
                    yield (row, column), tidy(f"={formula.text or '…'}")
            element.clear()


def _cell_text(cell: Any) -> str:
    if cell.value is None:
        return ""
    is_stored = cell.data_type == "n"
    return tidy(shown_number(cell.value, cell.number_format) if is_stored else str(cell.value))
