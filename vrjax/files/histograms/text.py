"""Histograms and lists of events in tables."""

import functools
import re
from collections.abc import Iterator, Mapping

import numpy as np

from vrjax.files.histograms.columns import from_columns
from vrjax.files.histograms.roles import Request, Series, choose_columns
from vrjax.files.histograms.titles import COUNTS, DEFLECTION, ENTRY, read_title
from vrjax.files.tables.columns import Column, cut_columns, find_header, ignored_note, with_units
from vrjax.files.tables.numbers import decimal_marks, is_number, read_number
from vrjax.files.tables.table import Row, Table, parse_table, split_lines
from vrjax.files.tables.text import MAX_BYTES, decode
from vrjax.files.units import NUMBER
from vrjax.fitting.beam_test.histogram import Histogram
from vrjax.numerics.arguments import FINITE
from vrjax.physics.spelling import tidy

MAX_TEXT_BYTES = 200_000_000

# The reader of tables forgives much, and is slow. Of a longer file it gets only the first lines.
_FORGIVING_LINES = 20_000
_FIRST_LINES = 200
_WORDS = {"": np.nan, "nan": np.nan, "-nan": np.nan, "true": 1, "yes": 1, "false": 0, "no": 0}
_SUMMARY = re.compile(r"[\s\",;|]*(?:totals?|sum|mean|average)\b.*\d", re.IGNORECASE)


def read_text(content: bytes, source: str, request: Request) -> Histogram:
    """The histogram in a table of bins, of events or of rows and columns."""
    if len(content) > MAX_TEXT_BYTES:
        raise ValueError(f"It is over the limit of {MAX_TEXT_BYTES / 1e6:g} MB for text.")
    lines = [] if content.startswith(b"PK") else split_lines(decode(content)[0])
    is_long = len(lines) > _FORGIVING_LINES or (bool(lines) and len(content) > MAX_BYTES)
    table = parse_table("\n".join(lines[:_FIRST_LINES]).encode() if is_long else content, source)
    titles, body = with_units(table, _header(table.rows, request))
    for last in lines[-5:] or [" ".join(row.cells) for row in body.rows[-5:]]:
        if _SUMMARY.match(last):
            raise ValueError(f"The row {last[:60]!r} is neither a bin nor an event. Delete it.")
    is_grid = len(titles) > 2 and all(map(is_number, titles[1:]))
    if is_grid and _role(titles[0]) in (ENTRY, DEFLECTION) and not (is_long or request.assigned):
        return from_columns(_grid(body, titles), request, *table.notes)
    indices = {role: titles.index(t) for role, t in choose_columns(titles, request).items()}
    known, ignored, notes, _ = cut_columns(body, titles, indices)
    columns = {role: _series(column) for role, column in known.items()}
    if is_long:
        whole = zip(known, _plain_numbers(lines, table.separator, known, indices), strict=True)
        columns = {role: columns[role]._replace(values=values) for role, values in whole}
    return from_columns(columns, request, *notes, *ignored_note([] if request.name else ignored))


def _header(rows: list[Row], request: Request) -> Row:
    """It lies above the first row of numbers, or else in it, as that of a grid does."""
    numeric = (i for i, row in enumerate(rows) if _is_data(row))
    upwards = rows[min(next(numeric, 0), _FIRST_LINES) :: -1]
    return find_header(upwards, lambda t: t if request.names(t) else _role(t), 1) or rows[0]


def _role(title: str) -> str | None:
    said = read_title(title)
    return said.role if said.evidence or said.is_plain else None


def _is_data(row: Row) -> bool:
    return not row.commented and 2 * row.count_numbers() > len(row.cells)


def _grid(table: Table, titles: list[str]) -> dict[str, Series]:
    """The bins of a table whose corner names the angle that runs down its first column."""
    if re.search(r"\\ ?(?:entry|defl)|/ ?(?:entry|defl)", titles[0], re.IGNORECASE):
        raise ValueError(f"The corner {titles[0]!r} must name only the first column's angle.")
    marks = decimal_marks([*titles, *(c for row in table.rows for c in row.cells)], table.separator)
    known = cut_columns(table, titles, {str(index): index for index in range(len(titles))}).known
    down, *counts = [_series(column._replace(marks=marks)) for column in known.values()]
    top = [(0, column.title) for column in counts for _ in column.values]
    first, second = (ENTRY, DEFLECTION) if _role(down.title) == ENTRY else (DEFLECTION, ENTRY)
    return {
        first: down._replace(values=np.tile(down.values, len(counts))),
        second: _series(Column(table.source, "the top row", down.unit, top, marks)),
        COUNTS: Series(COUNTS, np.concatenate([column.values for column in counts]), ""),
    }


def _series(column: Column) -> Series:
    """The numbers of a column. A unit in its cells overrides the title's, if all have it."""

    def parse(cell: str) -> tuple[float, str]:
        if cell.lower() in _WORDS:
            return _WORDS[cell.lower()], ""
        reading = read_number(cell, column.marks)
        return float(reading.value), reading.unit

    stated = column.unit or read_title(column.title).unit
    values, units = zip(*column.parsed(parse), strict=True)
    first = units[np.isfinite(values).argmax()] or stated
    for index in np.flatnonzero(np.isfinite(values)):
        if (units[index] or stated) != first:
            raise column.error(index, "the unit differs from the first row's. Use one throughout.")
    return Series(column.title, np.array(values, float), first)


def _plain_numbers(
    lines: list[str], separator: str, known: Mapping[str, Column], indices: Mapping[str, int]
) -> np.ndarray:
    """The whole of the columns whose first cells are `known`."""
    place = next(iter(known.values())).cells[0][0]

    def numbered(start: int) -> Iterator[str]:
        nonlocal place
        for place in range(start, len(lines) + 1):
            if lines[place - 1].strip(f"{separator} \t"):
                yield lines[place - 1]

    def number(column: Column, cell: str) -> float:
        try:
            # Among decimal commas, a point may mark thousands. The forgiving reader knows when.
            return float(cell if column.marks == "." else cell.replace(".", "?").replace(",", "."))
        except ValueError:
            if (word := tidy(cell).lower()) in _WORDS:
                return _WORDS[word]
            return column._replace(unit="", cells=[(place, word)]).numbers(NUMBER, FINITE)[0]

    try:
        return np.loadtxt(
            numbered(place),
            delimiter=None if separator.startswith(" ") else separator,
            converters={indices[role]: functools.partial(number, known[role]) for role in known},
            usecols=list(indices.values()),
            quotechar='"',
            ndmin=2,
        ).T
    except ValueError as error:
        raise ValueError(
            f"Row {place} is {lines[place - 1][:60]!r}, but a long table must hold plain numbers. "
            f"{error.__cause__ or 'Correct or delete it.'}"
        ) from error
