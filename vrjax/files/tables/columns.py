"""Columns by meaning: what a header calls them, and their values in known units."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import NDArray

from vrjax.files.tables.numbers import Reading, decimal_marks, read_number
from vrjax.files.tables.table import WORKBOOK, Row, Table, listed
from vrjax.files.units import NUMBER, SHARES, Dimension, is_unit, unit_size
from vrjax.numerics.arguments import Rule

T = TypeVar("T")
Vector = NDArray[np.float64]

_BRACKETED_UNIT = re.compile(r"(.*?) ?[(\[{](?:in )?([^()\[\]{}]*)[)\]}]")
# A title such as `p/Z` or `energy per u`, whose last letter would pass for a unit.
_BEAM_PER = (
    r"\b(p[cv]?|e_?(?:k|kin|tot)?|t|ke|momentum|energy)(?: ?/ ?|[ _]per[ _])(?:{})(?![^\W_])"
)


class Column(NamedTuple):
    """The cells under one title, each with the number of its row."""

    source: str
    title: str
    unit: str
    cells: list[tuple[int, str]]
    marks: str = "."

    def error(self, index: SupportsIndex, problem: object) -> ValueError:
        """An error that names the place of the cell `index`."""
        row = self.cells[index][0]
        place = f"{self.source}, row {row}, column {self.title!r}" if row else self.title
        return ValueError(f"{place}: {problem}")

    def parsed(self, parse: Callable[[str], T]) -> list[T]:
        """`parse` of each cell. Its errors are given the row and the column."""
        return self.each(functools.cache(parse), [cell for _, cell in self.cells])

    def each(self, function: Callable[..., T], *values: Any) -> list[T]:
        """`function` of the `values` that go with each cell. Its errors are given that place."""
        results = []
        for index, arguments in enumerate(zip(*values, strict=True)):
            try:
                results.append(function(*arguments))
            except ValueError as problem:
                raise self.error(index, problem) from problem
        return results

    def readings(self) -> list[Reading]:
        return self.parsed(lambda cell: read_number(cell, self.marks))

    def names(self, parse: Callable[[str], T]) -> list[T]:
        """`parse` of each cell, none of which may be empty."""

        def parse_cell(cell: str) -> T:
            if not cell or cell.startswith("="):
                read_number(cell)  # It says what is wrong.
            # A spreadsheet may have turned the plane 110 into 110.0.
            return parse(re.sub(r"^([^.,]*)[.,]0*$", r"\1", cell))

        return self.parsed(parse_cell)

    def numbers(self, dimension: Dimension, rule: Rule) -> Vector:
        """The values in `dimension.unit`. A cell's own unit overrides the title's."""
        convert = functools.partial(self.converted, dimension, rule)
        return np.array(self.parsed(lambda cell: convert(*read_number(cell, self.marks)[:2])))

    def converted(self, dimension: Dimension, rule: Rule, value: Decimal, unit: str) -> float:
        """A value of this column in `dimension.unit`."""
        unit = unit or self.unit
        if not unit and dimension is not NUMBER:
            example = dimension.example.lstrip("0123456789.")
            raise ValueError(
                f"{value} has no unit. Put one in the header, as in '{self.title} [{example}]', "
                "or beside each number."
            )
        size = 1.0 if dimension is NUMBER and unit in ("", "e") else unit_size(unit, dimension)
        number = float(value * Decimal(str(size)))
        if not rule.holds(number):
            raise ValueError(f"the value must be {rule.wording}, got {value}.")
        return number


class Columns(NamedTuple):
    """The columns that have a meaning, the titles of the others, and remarks for the user."""

    known: dict[str, Column]
    ignored: list[str]
    notes: list[str]
    second_table: int | None = None  # The row of a caption that starts one.


def split_title(title: str) -> tuple[list[str], str]:
    """The words and the unit in `radius_m`, `R [cm]`, `p, GeV/c`, `R/m` or `Angle in µrad`."""
    name, unit = _without_markup(title).rstrip(":*"), ""
    if is_unit(name) and len(name) > 2:
        return [], name
    for word, spellings in zip(("charge", "nucleon"), SHARES.values(), strict=True):
        name = re.sub(_BEAM_PER.format(spellings), rf"\1 per {word}", name, flags=re.IGNORECASE)
    bracketed = _BRACKETED_UNIT.fullmatch(name)
    if bracketed and bracketed[2].lower() not in ("x", "hkl"):
        name, unit = bracketed[1], bracketed[2].strip()
    else:
        for gap in re.finditer(r" in |_in_|[ _,/.-]+|(?<=[a-z])(?=[A-Z])", name):
            if is_unit(name[gap.end() :]):
                name, unit = name[: gap.start()], name[gap.end() :]
                break
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).replace("+/-", "±")
    return re.findall(r"[^\W_]+|±|[+-]$", spaced.replace("+-", "±").lower()), unit


def _without_markup(title: str) -> str:
    """`theta_x [urad]` from ROOT's `#theta_{x} [#murad]`, or from the same in LaTeX."""
    if not re.search(r"[#\\$]|[_^]\{", title):
        return title
    plain = re.sub(r"[#\\]mu(?:\{\})?[ $}]*", "u", title)
    plain = re.sub(r"[#\\](?:mathrm|text|rm|it|bf|left|right)\b|[${}]", "", plain)
    return re.sub(r"[#\\]", " ", plain).strip()


def find_header(rows: Iterable[Row], meaning: Callable[[str], object], fewest: int) -> Row | None:
    """The first of the rows whose cells have the most meanings, if those are `fewest` or more."""
    counted = [(len({*map(meaning, row.cells)} - {None}), row) for row in rows]
    count, header = max(counted, key=lambda pair: (pair[0], not pair[1].commented))
    return header if count >= fewest else None


def find_columns(table: Table, meaning_of: Callable[[str], str | None]) -> Columns | None:
    """The columns under the row that names the most of them. None if no row names two."""
    if (header := find_header(table.rows[:200], meaning_of, 2)) is None:
        return None
    titles, body = with_units(table, header)
    indices: dict[str, int] = {}
    for index, meaning in enumerate(map(meaning_of, titles)):
        if meaning and indices.setdefault(meaning, index) != index and meaning != "label":
            problem = f"{rivals(meaning, titles[indices[meaning]], titles[index])} Rename one."
            raise ValueError(f"{table.source}, row {header.number}: {problem}")
    found = cut_columns(body, titles, indices)
    for row in table.rows[: table.rows.index(header)]:
        if not row.commented and row.count_numbers() > 1 and len(row.cells) == len(header.cells):
            found.notes.append(f"Row {row.number} is above the header, and was left out.")
    return found._replace(second_table=_second_caption(table, header))


def rivals(role: str, first: str, second: str) -> str:
    """Why neither of two titles gets the role that both name."""
    return f"{first!r} and {second!r} could both be the {role} column."


def with_units(table: Table, header: Row) -> tuple[list[str], Table]:
    """The titles, joined to any row of units; and the rows below that do not repeat them."""
    titles, body = header.cells, table.rows[table.rows.index(header) + 1 :]
    units = [body[0].cell(index).strip("()[]") for index in range(len(titles))] if body else []
    is_blank = body and not "".join(body[0].cells).strip("-()[]")
    if is_blank or (any(map(is_unit, units)) and not body[0].count_numbers()):
        body = body[1:]
        titles = [
            title if is_unit(split_title(title)[1]) or not unit.strip("-") else f"{title} [{unit}]"
            for title, unit in zip(titles, units, strict=True)
        ]
    return titles, table._replace(rows=[row for row in body if row.cells != header.cells])


def _second_caption(table: Table, header: Row) -> int | None:
    """The first of some comments amid the data that give an energy, or head the titles again."""
    place = table.rows.index(header)
    above, below = [row.cells for row in table.rows[:place]], table.rows[place + 1 :]
    caption: list[Row] = []
    for row in itertools.dropwhile(lambda row: row.commented or not row.count_numbers(), below):
        if row.commented and row.cells != header.cells:
            caption += [row] * (row.cells not in above)
            continue
        text = " ".join(cell for line in caption for cell in line.cells)
        if caption and (row.cells == header.cells or re.search(r"(?i)[kmgt]ev\b", text)):
            return caption[0].number
        caption = []
    return None


def cut_columns(table: Table, titles: list[str], indices: Mapping[str, int]) -> Columns:
    """The columns at `indices` of a table that holds only data and comments."""
    rows = [row for row in table.rows if not row.commented]
    if not rows:
        raise ValueError(f"{table.source} has a header, but no rows of data.")
    for row in rows:
        # Between spaces an empty cell leaves no trace, and would shift those after it.
        too_few = table.separator.startswith(" ") and len(row.cells) < len(titles)
        too_many = table.separator != WORKBOOK and len(row.cells) > len(titles)
        if too_few or too_many:
            raise ValueError(
                f"{table.source}, row {row.number}: there are {len(row.cells)} cells for the "
                f"{len(titles)} columns {listed(titles)}. Look for a missing cell, or a separator "
                "inside one. Start a remark with #."
            )
    numeric = [index for name, index in indices.items() if name not in ("label", "plane")]
    marks = decimal_marks({row.cell(i) for row in rows for i in numeric}, table.separator)
    known = {}
    for meaning, index in indices.items():
        title, cells = titles[index], [(row.number, row.cell(index)) for row in rows]
        known[meaning] = Column(table.source, title, split_title(title)[1], cells, marks)
    header = Row(0, titles)
    filled = {index for row in [header, *rows] for index, cell in enumerate(row.cells) if cell}
    ignored = [header.cell(i) or f"column {i + 1}" for i in sorted(filled - {*indices.values()})]
    notes = [
        f"Row {row.number} is commented out, and was left out."
        for row in table.rows
        if row.commented and row.count_numbers() > 1 and len(row.cells) >= len(rows[0].cells)
    ]
    notes += [
        f"The column {titles[index]!r} is hidden, and was read all the same."
        for index in sorted(table.hidden_columns & {*indices.values()})
    ]
    return Columns(known, ignored, [*table.notes, *notes])


def ignored_note(titles: list[str]) -> list[str]:
    """A remark that lists these columns, if there are any."""
    return [f"These columns were not used: {listed(titles)}."] if titles else []
