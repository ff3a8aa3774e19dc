"""Columns by meaning: what a header calls them, and their values in known units."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import NDArray

from vrjax.files.atomic import StrPath
from vrjax.files.tables.numbers import Reading, decimal_marks, read_number
from vrjax.files.tables.table import WORKBOOK, Row, Table
from vrjax.files.units import NUMBER, SHARES, Dimension, dimension_of, unit_size
from vrjax.numerics.arguments import Rule

T = TypeVar("T")
# The meaning of a column, from the words of its name and its unit. None for one of no interest.
Classifier = Callable[[list[str], str], str | None]

_BRACKETED_UNIT = re.compile(r"(.*?) ?[(\[{](?:in )?([^()\[\]{}]*)[)\]}]")
# A title such as `p/Z` or `energy per u`, whose last letter would pass for a unit.
_BEAM_PER = (
    r"\b(p[cv]?|e_?(?:k|kin|tot)?|t|ke|momentum|energy)(?: ?/ ?|[ _]per[ _])(?:{})(?![^\W_])"
)
_SPELLED_UNITS = {
    r"(?<=ev)(_c)?_(?:per_)?(u|n|nucleon|z|charge)$": r"\1/\2",
    r"(?<=ev)_c/": "/c/",
    r"(?<=ev)[_ ]?(?:per[_ ]|over[_ ])?c(?=2?$)": "/c",
    r"^micro-?(?=rad)": "u",
    r"^milli-?(?=rad|met)": "m",
    r"^centi(?=met)": "c",
    r"^nano(?=rad|met)": "n",
    r"rad(?:ian)?s?$": "rad",
    r"met(?:er|re)s?$": "m",
    r"^degrees?$": "deg",
    r"^[aå]ng(?:str[oö]ms?)?$": "å",
}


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
        values: dict[str, T] = {}
        for index, (_, cell) in enumerate(self.cells):
            try:
                if cell not in values:
                    values[cell] = parse(cell)
            except ValueError as problem:
                raise self.error(index, problem) from problem
        return [values[cell] for _, cell in self.cells]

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

    def numbers(self, dimension: Dimension, rule: Rule) -> NDArray[np.float64]:
        """The values in `dimension.unit`. A cell's own unit overrides the title's."""

        def parse(cell: str) -> float:
            reading = read_number(cell, self.marks)
            return self.converted(reading.value, reading.unit, dimension, rule)

        return np.array(self.parsed(parse))

    def converted(self, value: Decimal, unit: str, dimension: Dimension, rule: Rule) -> float:
        """A value of this column in `dimension.unit`."""
        unit = unit or self.unit
        if not unit and dimension is not NUMBER:
            example = dimension.example.lstrip("0123456789.")
            raise ValueError(
                f"{value} has no unit. Put one in the header, as in '{self.title} [{example}]', "
                "or beside each number."
            )
        size = 1.0 if dimension is NUMBER and unit in ("", "e") else _size(unit, dimension)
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
    name, unit = without_markup(title).rstrip(":*"), ""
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
    spaced = re.sub(r"-$", " minus", re.sub(r"\+$", " plus", spaced.replace("+-", "±")))
    return re.findall(r"[^\W_]+|±", spaced.lower()), _symbol(unit) if "_" in unit else unit


def without_markup(title: str) -> str:
    """`theta_x [urad]` from ROOT's `#theta_{x} [#murad]`, or from the same in LaTeX."""
    if not re.search(r"[#\\$]|[_^]\{", title):
        return title
    plain = re.sub(r"[#\\]mu(?:\{\})?[ $}]*", "u", title)
    plain = re.sub(r"[#\\](?:mathrm|text|rm|it|bf|left|right)\b|[${}]", "", plain)
    return re.sub(r"[#\\]", " ", plain).strip()


def is_unit(text: str) -> bool:
    """Whether `text` is a unit of any kind."""
    return text == "%" or dimension_of(_symbol(text)) is not None


def has_dimension(unit: str, dimension: Dimension) -> bool:
    """Whether `unit` is a unit of `dimension`."""
    try:
        _size(unit, dimension)
    except ValueError:
        return False
    return True


def find_columns(table: Table, path: StrPath, classify: Classifier) -> Columns | None:
    """The columns under the row that names the most of them. None if no row names two."""

    def meanings(row: Row) -> list[str | None]:
        return [classify(*split_title(cell)) for cell in row.cells]

    def rank(index: int) -> tuple[int, bool, int]:
        row = table.rows[index]
        return len(set(meanings(row)) - {None}), not row.commented, -index

    position = max(range(min(len(table.rows), 200)), key=rank)
    if rank(position)[0] < 2:
        return None
    header, *body = table.rows[position:]
    notes = list(table.notes)
    for row in table.rows[:position]:
        if not row.commented and row.count_numbers() > 1 and len(row.cells) == len(header.cells):
            notes.append(f"Row {row.number} is above the header, and was left out.")
    second_table = _second_caption(table.rows[:position], header, body)
    titles, body = with_units(header, body)
    indices: dict[str, int] = {}
    for index, meaning in enumerate(meanings(header._replace(cells=titles))):
        if meaning and indices.setdefault(meaning, index) != index and meaning != "label":
            raise ValueError(
                f"{path}, row {header.number}: the columns {titles[indices[meaning]]!r} and "
                f"{titles[index]!r} could both be the {meaning}. Rename or delete one."
            )
    found = cut_columns(table._replace(rows=body), path, titles, indices)
    return found._replace(notes=notes + found.notes, second_table=second_table)


def with_units(header: Row, body: list[Row]) -> tuple[list[str], list[Row]]:
    """The titles, joined to any row of units; and the other rows that do not repeat them."""
    titles = header.cells
    if body and not body[0].count_numbers():
        units = [body[0].cell(index).strip("()[]") for index in range(len(titles))]
        if any(map(is_unit, units)) or not "".join(body[0].cells).strip("-()[]"):
            body = body[1:]
            titles = [
                title
                if is_unit(split_title(title)[1]) or not unit.strip("-")
                else f"{title} [{unit}]"
                for title, unit in zip(titles, units, strict=True)
            ]
    return titles, [row for row in body if row.cells != header.cells]


def _second_caption(above: list[Row], header: Row, body: list[Row]) -> int | None:
    """The first of some comments amid the data that give an energy, or head the titles again."""
    caption: list[Row] = []
    has_data = False
    for row in body:
        is_header = row.cells == header.cells
        if row.commented and not is_header:
            if has_data and all(row.cells != first.cells for first in above):
                caption.append(row)
            continue
        text = " ".join(cell for line in caption for cell in line.cells)
        if caption and (is_header or re.search(r"(?i)[kmgt]ev\b", text)):
            return caption[0].number
        caption, has_data = [], has_data or row.count_numbers() > 0
    return None


def cut_columns(
    table: Table, path: StrPath, titles: list[str], indices: Mapping[str, int]
) -> Columns:
    """The columns at `indices` of a table that holds only data and comments."""
    rows = [row for row in table.rows if not row.commented]
    if not rows:
        raise ValueError(f"{path} has a header, but no rows of data.")
    for row in rows:
        # Between spaces an empty cell leaves no trace, and would shift those after it.
        too_few = table.separator.startswith(" ") and len(row.cells) < len(titles)
        too_many = table.separator != WORKBOOK and len(row.cells) > len(titles)
        if too_few or too_many:
            raise ValueError(
                f"{path}, row {row.number}: there are {len(row.cells)} cells for the "
                f"{len(titles)} columns {', '.join(map(repr, titles))}. Look for a missing "
                "cell, or a separator inside one. Start a remark with #."
            )
    numeric = [index for name, index in indices.items() if name not in ("label", "plane")]
    marks = decimal_marks({row.cell(i) for row in rows for i in numeric}, table.separator)
    known = {
        meaning: Column(
            str(path),
            titles[index],
            split_title(titles[index])[1],
            [(row.number, row.cell(index)) for row in rows],
            marks,
        )
        for meaning, index in indices.items()
    }
    filled = {index for row in rows for index, cell in enumerate(row.cells) if cell}
    ignored = [
        (titles[index] if index < len(titles) else "") or f"column {index + 1}"
        for index in sorted((filled | {i for i, t in enumerate(titles) if t}) - {*indices.values()})
    ]
    notes = [
        f"Row {row.number} is commented out, and was left out."
        for row in table.rows
        if row.commented and row.count_numbers() > 1 and len(row.cells) >= len(rows[0].cells)
    ]
    notes += [
        f"The column {titles[index]!r} is hidden, and was read all the same."
        for index in sorted(table.hidden_columns & {*indices.values()})
    ]
    return Columns(known, ignored, notes)


def ignored_note(titles: list[str]) -> list[str]:
    """A remark that lists these columns, if there are any."""
    return [f"These columns were not used: {', '.join(map(repr, titles))}."] if titles else []


def _size(unit: str, dimension: Dimension) -> float:
    return unit_size(_symbol(unit), dimension, shown=unit)


def _symbol(unit: str) -> str:
    for spelled, symbol in _SPELLED_UNITS.items():
        unit = re.sub(spelled, symbol, unit, flags=re.IGNORECASE)
    return unit
