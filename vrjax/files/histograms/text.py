"""Histograms and lists of events in tables."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from vrjax.files.histograms.columns import from_columns
from vrjax.files.histograms.roles import Request, choose_columns
from vrjax.files.histograms.series import Series
from vrjax.files.histograms.titles import ALIVE, COUNTS, DEFLECTION, ENTRY, read_title
from vrjax.files.tables.columns import Column, cut_columns, ignored_note, with_units
from vrjax.files.tables.numbers import decimal_marks, is_number, read_number
from vrjax.files.tables.table import Row, Table, parse_table, split_lines, split_rows
from vrjax.files.tables.text import decode
from vrjax.fitting.beam_test.histogram import Histogram

MAX_TEXT_BYTES = 200_000_000

# The reader of tables forgives much, and is slow. Of a longer file it gets only the first lines.
_FORGIVING_LINES = 20_000
_FIRST_LINES = 200
_NAME = "The table"
_WORDS = {"nan": np.nan, "-nan": np.nan, "true": 1.0, "false": 0.0}
_POINT_BEFORE_THREE = re.compile(r"\d\.\d{3}(?!\d)")
_SUMMARY = re.compile(r"[\s\",;|]*(?:totals?|sum|mean|average)\b.*\d", re.IGNORECASE)


def read_text(content: bytes, request: Request) -> tuple[Histogram, list[str]]:
    """The histogram in a table of bins, of events or of rows and columns; and remarks on it."""
    if len(content) > MAX_TEXT_BYTES:
        raise ValueError(f"It is over the limit of {MAX_TEXT_BYTES / 1e6:g} MB for text.")
    lines = [] if content.startswith(b"PK") else split_lines(decode(content)[0])
    is_long = len(lines) > _FORGIVING_LINES
    try:
        table = parse_table("\n".join(lines[:_FIRST_LINES]).encode() if is_long else content, _NAME)
    except ValueError as error:
        raise ValueError(f"As a table, {error.__cause__ or error}") from error
    titles, body = _header(table.rows, request)
    for last in lines[-5:] or [" ".join(row.cells) for row in body[-5:]]:
        if _SUMMARY.match(last):
            raise ValueError(f"The row {last[:60]!r} is neither a bin nor an event. Delete it.")
    notes = list(table.notes)
    if _is_grid(titles) and not is_long and not request.assigned:
        columns = _grid(table._replace(rows=body), titles)
    else:
        indices = {role: titles.index(t) for role, t in choose_columns(titles, request).items()}
        known, ignored, remarks, _ = cut_columns(table._replace(rows=body), _NAME, titles, indices)
        notes += remarks + ignored_note(ignored if request.name is None else [])
        columns = {role: _series(column) for role, column in known.items()}
        if is_long:
            columns = _plain_numbers(lines, table.separator, known, indices)
    return from_columns(columns, request), notes


def _header(rows: list[Row], request: Request) -> tuple[list[str], list[Row]]:
    """The titles, with any row of units joined to them, and the rows below."""

    def rank(index: int) -> tuple[int, bool, int]:
        cells = rows[index].cells
        named = {cell if request.names(cell) else _role(cell) for cell in cells[:40]} - {None}
        return len(named), not rows[index].commented, index

    # The header lies above the first row of numbers, or else in it, as that of a grid does.
    numeric = (i for i, row in enumerate(rows) if not row.commented and _is_data(row))
    position = max(range(min(next(numeric, 0) + 1, _FIRST_LINES)), key=rank)
    header, *body = rows[position if rank(position)[0] else 0 :]
    return with_units(header, body)


def _role(title: str) -> str | None:
    said = read_title(title)
    return said.role if said.evidence or said.is_plain else None


def _is_data(row: Row) -> bool:
    return 2 * row.count_numbers() > len(row.cells)


def _is_grid(titles: list[str]) -> bool:
    corner, *rest = titles
    names_axis = _role(corner) in (ENTRY, DEFLECTION)
    return names_axis and len(rest) > 1 and all(map(is_number, rest))


def _grid(table: Table, titles: list[str]) -> dict[str, Series]:
    """The bins of a table whose corner names the angle that runs down its first column."""
    if re.search(r"\\ ?(?:entry|defl)|/ ?(?:entry|defl)", titles[0], re.IGNORECASE):
        raise ValueError(f"The corner {titles[0]!r} must name only the first column's angle.")
    indices = {str(index): index for index in range(len(titles))}
    marks = decimal_marks([*titles, *(c for row in table.rows for c in row.cells)], table.separator)
    known = cut_columns(table, _NAME, titles, indices).known
    first, *others = [column._replace(marks=marks) for column in known.values()]
    down = _series(first)
    top = Column(_NAME, "the top row", "", [(0, title) for title in titles[1:]], marks)
    across = _series(top)
    counts = np.concatenate([_series(column).values for column in others])
    is_entry = _role(down.title) == ENTRY
    return {
        ENTRY if is_entry else DEFLECTION: down._replace(values=np.tile(down.values, len(others))),
        DEFLECTION if is_entry else ENTRY: Series(
            top.title, np.repeat(across.values, len(down.values)), across.unit or down.unit
        ),
        COUNTS: Series(COUNTS, counts, ""),
    }


def _series(column: Column) -> Series:
    """The numbers of a column. A unit in its cells overrides the title's, if all have it."""

    def parse(cell: str) -> tuple[float, str]:
        if cell.lower() in _WORDS:
            return _WORDS[cell.lower()], ""
        reading = read_number(cell, column.marks)
        return float(reading.value), reading.unit

    stated = read_title(column.title).unit
    values, units = zip(*column.parsed(parse), strict=True)
    for index, unit in enumerate(units):
        if (unit or stated) != (units[0] or stated):
            raise column.error(index, "the unit differs from the first row's. Use one throughout.")
    return Series(column.title, np.array(values), units[0] or stated)


def _plain_numbers(
    lines: list[str], separator: str, known: Mapping[str, Column], indices: Mapping[str, int]
) -> dict[str, Series]:
    """The whole of the columns whose first cells are `known`."""
    first = next(iter(known.values()))
    start = first.cells[0][0]
    place, suspects = start, []

    def numbered() -> Iterator[str]:
        nonlocal place
        for place, line in enumerate(lines[start - 1 :], start):
            if first.marks != "." and _POINT_BEFORE_THREE.search(line):
                suspects.append(place)
            if line.strip(f"{separator} \t"):
                yield (line.replace(",", ".") if first.marks == "," else line).replace("−", "-")

    try:
        values = np.loadtxt(
            numbered(),
            delimiter=None if separator.startswith(" ") else separator,
            converters={indices[ALIVE]: _truth} if ALIVE in indices else None,
            usecols=list(indices.values()),
            quotechar='"',
            ndmin=2,
            unpack=True,
        )
    except ValueError as error:
        raise ValueError(
            f"Row {place} is {lines[place - 1][:60]!r}, but a table of over {_FORGIVING_LINES:,} "
            "rows must hold plain numbers. Correct or delete it."
        ) from error
    # Among decimal commas, a point may mark thousands. The forgiving reader knows when.
    rows = list(split_rows(((number, lines[number - 1]) for number in suspects), separator))
    for role, column in known.items():
        cells = [(row.number, row.cell(indices[role])) for row in rows if not row.commented]
        column._replace(cells=[cell for cell in cells if "." in cell[1]]).readings()
    return {
        role: Series(known[role].title, column, read_title(known[role].title).unit)
        for role, column in zip(indices, values, strict=True)
    }


def _truth(cell: str) -> float:
    return float(_WORDS.get(cell.strip().lower(), cell))
