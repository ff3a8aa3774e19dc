"""Rows of text cells, from CSV, TSV, a whitespace table or a workbook."""

import contextlib
import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from vrjax.files.tables.numbers import UNSAVED, is_number
from vrjax.files.tables.text import MAX_BYTES, decode
from vrjax.files.tables.workbook import MAX_COLUMNS, MAX_ROWS, Sheet, read_sheets
from vrjax.files.units import dimension_of
from vrjax.physics.spelling import tidy

WORKBOOK = "xlsx"

# In order of preference. Two spaces stand for aligned columns, whose names may hold single ones.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
_SPREADSHEET_ERROR = r"N/A|NAME\?|[A-Z/0]+!|#+(?:[,;\t]|$)"
_COMMENT = re.compile(rf"\s*(?:#(?!{_SPREADSHEET_ERROR})|%|//|!)[#%]*")
_DECORATION = re.compile(r"```\w*|[-=+|:_ ]*")
_TOKEN = re.compile(r'"[^"]*"|(?<=\d )[AZ] [kMGT]eV\S*|(?:\([^)]*\)|\[[^\]]*\]|\S)+')


class Row(NamedTuple):
    """The cells of one row, which is numbered as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]
    commented: bool = False

    def cell(self, index: int) -> str:
        """A cell, empty if the row ends before it."""
        return self.cells[index] if index < len(self.cells) else ""

    def count_numbers(self) -> int:
        return sum(map(is_number, self.cells))


class Table(NamedTuple):
    """The rows of a file that are not blank. `source` names it in messages."""

    source: str
    rows: list[Row]
    separator: str
    encoding_guessed: bool = False
    notes: tuple[str, ...] = ()
    hidden_columns: frozenset[int] = frozenset()


def parse_table(content: bytes, source: str, sheet: str | None = None) -> Table:
    """The table in a file. Its kind is told from the content, not from the name."""
    try:
        if len(content) > MAX_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_BYTES / 1e6:g} MB.")
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old or encrypted Excel file. Save it as .xlsx or CSV.")
        is_workbook = content.startswith(b"PK\x03\x04")
        if sheet is not None and not is_workbook:
            raise ValueError(f"it is not a workbook, so it has no sheet {sheet!r}.")
        table = _workbook(content, source, sheet) if is_workbook else _text_table(content, source)
        if not table.rows:
            raise ValueError("it is empty.")
    except (ValueError, csv.Error) as error:
        raise ValueError(f"Cannot read {source}: {error}") from error
    return table


def split_lines(text: str) -> list[str]:
    """The lines of `text`, with any kind of line end."""
    return re.split(r"\r\r?\n|\r|\n", text)


def listed(names: Iterable[object], most: int = 30) -> str:
    """Names for a message."""
    shown = list(map(repr, names))
    return ", ".join(shown[:most]) + f" and {len(shown) - most} more" * (len(shown) > most)


def _text_table(content: bytes, source: str) -> Table:
    text, guessed = decode(content)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4000])) > 4:
        raise ValueError("it is not text. Save the table as CSV or .xlsx.")
    lines = _with_plain_header(split_lines(text.replace("\0", "")))
    if len(lines) > MAX_ROWS:
        raise ValueError(f"it has more than the limit of {MAX_ROWS:,} rows.")
    if max(map(len, lines)) > 40 * MAX_COLUMNS:
        raise ValueError(f"a line is longer than the limit of {40 * MAX_COLUMNS:,} characters.")
    sample = lines[:200]
    present = [mark for mark in _SEPARATORS if any(mark in line for line in sample)]
    fitness = {mark: _fitness(sample, mark) for mark in [*present, " "]}
    # Spaces also find the digits in a label such as `Run 12`, but then miss the header's width.
    most = max(fitness.values()).digits
    likely = [mark for mark, fit in fitness.items() if fit.has_header and 2 * fit.digits > most]
    separator = max(likely or fitness, key=fitness.__getitem__)
    return Table(source, list(_split_rows(enumerate(lines, 1), separator)), separator, guessed)


def _with_plain_header(lines: list[str]) -> list[str]:
    """Geant4's CSV or a MAD-X table, with one row of titles. Each line keeps its number."""
    marked = next((i for i, line in enumerate(lines) if line[:1] not in "#@*$"), len(lines))
    head = lines[:marked]
    if titles := re.findall(r"^#column \S+ (.*)", "\n".join(head), re.MULTILINE):
        code = re.search(r"^#separator (\d{1,3})\b", "\n".join(head), re.MULTILINE)
        header = (chr(int(code[1])) if code else ",").join(titles)
    elif any(re.match(r"\$\s+%", line) for line in head):
        header = next((line[1:] for line in head if line.startswith("*")), "")
    else:
        return lines
    return [""] * (marked - 1) + [header, *lines[marked:]]


class _Fitness(NamedTuple):
    digits: int  # in cells that are numbers
    even_rows: int
    has_header: bool  # as wide as the widest row of data


def _fitness(lines: list[str], separator: str) -> _Fitness:
    rows: list[list[str]] = []
    with contextlib.suppress(csv.Error):  # The rows before a fault still tell the separator.
        split = _split_rows(enumerate(lines, 1), separator)
        rows.extend(row.cells for row in split if len(row.cells) > 1)
    digits = sum(c.isdigit() for cells in rows for cell in cells if is_number(cell) for c in cell)
    widest = max((len(cells) for cells in rows if any(map(is_number, cells))), default=0)
    has_header = any(len(cells) == widest and not any(map(is_number, cells)) for cells in rows)
    even_rows = sum(len(cells) == len(rows[-1]) for cells in rows) if digits else 0
    return _Fitness(digits, even_rows, has_header)


def _split_rows(numbered: Iterator[tuple[int, str]], separator: str) -> Iterator[Row]:
    """The rows in these lines, each of which comes with its number."""
    for number, line in numbered:
        comment = _COMMENT.match(line)
        line = line[comment.end() :] if comment else line
        if _DECORATION.fullmatch(line.strip()):
            continue
        # A line end survives in the last cell only if a quotation is still open.
        while (cells := _split(line, separator))[-1].endswith("\n") and not comment:
            following = next(numbered, None)
            if following is None or len(line) > 40 * MAX_COLUMNS:
                raise csv.Error(f"the quotation mark in row {number} is never closed.")
            line += " " + following[1]
        if cells := _trimmed(list(map(tidy, cells))):
            yield Row(number, cells, comment is not None)


def _split(line: str, separator: str) -> list[str]:
    """The cells of a line. Between spaces, a unit or a `± error` stays with the word before it."""
    if not separator.startswith(" "):
        return next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True))
    tokens = re.split(r"\s{2,}|\t", line.strip()) if separator == "  " else _TOKEN.findall(line)
    cells: list[str] = []
    for token in tokens:
        is_unit = dimension_of(token.strip("()[]")) is not None and token not in ("A", "K")
        is_error = re.match(r"±|\+/?-", token) or (cells and re.search(r"±$|\+/?-$", cells[-1]))
        if cells and (is_unit or is_error or re.fullmatch(r"\[\D*\]|\(\D*\)", token)):
            cells[-1] += " " + token
        else:
            cells.append(token.strip('"'))
    return cells


def _trimmed(cells: list[str]) -> list[str]:
    """`cells` without a remark after a number, and without empty ones at the end."""
    for index, cell in enumerate(cells):
        before, mark, _ = cell.partition(" #")
        if (mark and is_number(before)) or (index and cell == "#" and is_number(cells[index - 1])):
            cells = [*cells[:index], before if mark else ""]
            break
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _workbook(content: bytes, source: str, wanted: str | None) -> Table:
    sheets = read_sheets(content)
    if wanted is not None and wanted not in sheets:
        raise ValueError(f"it has no sheet {wanted!r}. Choose from {listed(sheets)}.")
    rows = {name: list(_sheet_rows(sheet)) for name, sheet in sheets.items()}
    with_data = [name for name in sheets if any(map(_holds_data, rows[name]))]
    visible = [name for name in [*with_data, *sheets] if not sheets[name].hidden]
    name = wanted or next(iter(visible or sheets))
    if wanted is None and with_data and name not in with_data:
        raise ValueError(f"its numbers are in hidden sheets. Name one of {listed(with_data)}.")
    sheet, data = sheets[name], [row.number for row in rows[name] if _holds_data(row)]
    for row in rows[name]:
        if _holds_data(row) and not row.count_numbers() and not row.commented:
            formula = next(cell for cell in row.cells if cell.startswith("="))
            raise ValueError(f"in row {row.number}, {UNSAVED.format(formula[:40])}")

    notes, struck_rows = [], sheet.struck_rows - sheet.hidden_rows
    if others := [other for other in with_data if other != name and wanted is None]:
        unread = ", ".join(repr(other) + " (hidden)" * sheets[other].hidden for other in others)
        notes.append(f"Only the sheet {name!r} was read, and not {unread}.")
    if hidden := [number for number in data if number in sheet.hidden_rows]:
        notes.append(f"Rows that are hidden were left out: {listed(hidden)}.")
    if struck := [number for number in data if number in struck_rows]:
        notes.append(f"Rows that are struck through were read like the rest: {listed(struck)}.")
    shown = [r for r in rows[name] if r.number not in sheet.hidden_rows or not _holds_data(r)]
    columns = frozenset(column - 1 for column in sheet.hidden_columns)
    return Table(source, shown, WORKBOOK, notes=tuple(notes), hidden_columns=columns)


def _sheet_rows(sheet: Sheet) -> Iterator[Row]:
    for number, row in sheet.rows.items():
        if cells := _trimmed(list(row)):
            comment = _COMMENT.match(cells[0])
            cells[0] = cells[0][comment.end() if comment else 0 :].strip()
            yield Row(number, cells, comment is not None)


def _holds_data(row: Row) -> bool:
    return row.count_numbers() + sum(bool(re.match(r"=[^=]", cell)) for cell in row.cells) > 1
