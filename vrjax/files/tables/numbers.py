"""Numbers as they are written in tables: `1,5`, `1.2D-3`, `13.9 ± 0.2 µrad`, `13.9(2)`."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

UNSAVED = "the formula {} has no saved value. Open the file in a spreadsheet, and save it."

_DIGITS = r"(?:\d{1,3}(?:[ ',.]\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d*)?|[.,]\d+)"
_POWER = r"(?:[ed]| ?[x×*·] ?10\^)([+-]?\d{1,3})"
_NUMBER = rf"(?:[+-] ?)?{_DIGITS}(?:{_POWER})?"
_UNIT = r"(?:[^\W\d_]|[°%])[^\d±()]*2?"
_CELL = re.compile(
    rf"(?P<open>\()?(?P<value>{_NUMBER}|inf(?:inity)?|∞)(?:\((?P<last_digits>\d+)\))?"
    rf"(?: ?\*)? ?(?P<unit>{_UNIT})??"
    rf"(?: ?(?:±|\+/?-) ?(?P<error>{_NUMBER})(?(open)\)) ?(?P<error_unit>{_UNIT})?|(?(open)(?!)))",
    re.IGNORECASE,
)
# The words that label two errors, and the second of them: `1.0 ± 0.1 ± 0.2` or `1.0(1)(2)`.
_ERROR_LABEL = re.compile(r" ?[(_]?(?:stat|syst?)\b\.?\)?", re.IGNORECASE)
_SECOND_ERROR = re.compile(
    r"(?P<start>.+?)(?:(?P<first> ?(?:±|\+/?-)[^±]+?)(?P<second> ?(?:±|\+/?-).+)"
    r"|(?P<digits>\(\d+\))(?P<more_digits>\(\d+\))(?P<end>.*))"
)
# Three digits after a single mark may be decimals or thousands.
_AMBIGUOUS = re.compile(r"[+-]? ?[1-9]\d{0,2}([.,])\d{3}")


class Reading(NamedTuple):
    """The content of a cell. Its unit, or that of an error, is empty where the cell gives none."""

    value: Decimal
    unit: str
    errors: tuple[tuple[Decimal, str], ...]  # None, one, or a statistical and a systematic one.


def is_number(cell: str) -> bool:
    """Whether `cell` is a number, perhaps with an error and a unit."""
    return _matches(cell) is not None


def decimal_marks(cells: Iterable[str], separator: str) -> str:
    """The marks that are sure to be decimal ones in a table, and not thousands separators."""
    matches = [match for cell in cells for match in _matches(cell) or ()]
    numbers = [number for match in matches for number in match.group("value", "error") if number]
    points = any(_decimal_mark(number) == "." for number in numbers)
    commas = any(_decimal_mark(n) == "," and not _AMBIGUOUS.fullmatch(n) for n in numbers)
    if commas:
        return "" if points else ","
    return "," if separator == ";" and not points else "."


def read_number(cell: str, marks: str = ".") -> Reading:
    """The number in `cell`, in a table whose `decimal_marks` are `marks`."""
    if not cell:
        raise ValueError("the cell is empty. Fill it in, or delete the row.")
    if cell.startswith("="):
        raise ValueError(UNSAVED.format(cell[:40]))
    matches = _matches(cell)
    if matches is None:
        raise ValueError(f"{cell[:40]!r} is not a number.")
    readings = [_reading(match, marks) for match in matches]
    # A unit at the end is that of all the numbers.
    unit = readings[0].unit or readings[-1].unit
    errors = tuple((size, own or unit) for reading in readings for size, own in reading.errors)
    return Reading(readings[0].value, unit, errors)


def _matches(cell: str) -> list[re.Match[str]] | None:
    """The number in `cell` with its error, and if it has two, the number with the other."""
    if ")" not in cell and "±" not in cell and "+" not in cell:
        match = _CELL.fullmatch(cell)
        return match and [match]
    parts = [_ERROR_LABEL.sub("", cell)]
    if two := _SECOND_ERROR.fullmatch(parts[0]):
        start, first, second, digits, more_digits, end = two.groups("")
        closed = ")" if start.startswith("(") else ""
        parts = [start + first + digits + closed + end, start + second + more_digits + end]
    matches = [match for match in map(_CELL.fullmatch, parts) if match]
    return matches if len(matches) == len(parts) else None


def _reading(match: re.Match[str], marks: str) -> Reading:
    value = _decimal(match["value"], marks)
    unit, error_unit = (match["unit"] or "").strip(), match["error_unit"] or ""
    error = _decimal(match["error"], marks) if match["error"] else None
    if match["last_digits"] and value.is_finite():
        error = Decimal(match["last_digits"]).scaleb(int(value.as_tuple().exponent))
    shared_unit = "" if error_unit == "%" else error_unit
    return Reading(value, unit or shared_unit, () if error is None else ((error, error_unit),))


def _decimal_mark(number: str) -> str:
    marks = re.findall("[.,]", number)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else ""


def _decimal(number: str, marks: str) -> Decimal:
    ambiguous = _AMBIGUOUS.fullmatch(number)
    if ambiguous and ambiguous[1] not in marks:
        raise ValueError(
            f"{number!r} may mean {number.replace(',', '.')} or {re.sub('[.,]', '', number)}. "
            "Use one decimal mark throughout, and no thousands separator."
        )
    if number[0] in "iI∞":
        return Decimal("inf")
    mark = _decimal_mark(number)
    plain = re.sub(_POWER, r"e\1", number, flags=re.IGNORECASE)
    return Decimal("".join("." if c == mark else c for c in plain if c == mark or c not in " ',."))
