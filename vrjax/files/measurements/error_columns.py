"""The error of each measured angle, from its cell or from columns beside it."""

from decimal import Decimal

import numpy as np

from vrjax.files.measurements.titles import ERRORS, PARTS_OF_ERROR, SIDES
from vrjax.files.tables.columns import Column, Vector, split_title
from vrjax.files.tables.numbers import read_number
from vrjax.files.tables.table import listed
from vrjax.files.units import ANGLE
from vrjax.numerics.arguments import NON_NEGATIVE

# The width of the reflected peak is above this fraction of its angle, and an error seldom is.
_LIKE_A_WIDTH = 0.1


def choose_errors(columns: dict[str, Column], ignored: list[str], notes: list[str]) -> None:
    """Make one column of each pair such as `stat +` and `stat -`, and take out the needless."""
    for name in dict.fromkeys(n.partition(" ")[2] for n in columns if n.startswith((*SIDES,))):
        pair = [columns.pop(side + name) for side in SIDES if side + name in columns]
        is_plain = ":" not in name and split_title(pair[0].title)[0][-1] in "+-"  # As `stat +` is.
        if name in columns or (len(pair) < 2 and not is_plain):
            ignored += [side.title for side in pair]
        else:
            columns[name] = _averaged(pair, columns["angle"].unit, notes)
    kinds = {name.partition(":")[0] for name in columns}
    is_stated = kinds & {"error", "statistical error"} or has_errors_beside(columns["angle"])
    if is_stated and "sigma" in columns:
        ignored.append(columns.pop("sigma").title)  # It is then the width of the peak.
    is_total = "error" in columns and "total" in split_title(columns["error"].title)[0]
    if (is_total or kinds >= {"error", *PARTS_OF_ERROR}) and (parts := _errors_in(columns)[1:]):
        titles = [columns.pop(name).title for name in parts]
        notes.append(f"The total error was used, and not {listed(titles)}.")


def _averaged(pair: list[Column], angle_unit: str, notes: list[str]) -> Column:
    # HEPData gives the unit once, with the value.
    up, down = (side._replace(unit=side.unit or angle_unit) for side in (pair[0], pair[-1]))
    title, cells = ", ".join(side.title for side in pair), []
    readings = list(zip(up.readings(), down.readings(), strict=True))
    for index, (above, below) in enumerate(readings):
        if (unit := above.unit or up.unit) != (below.unit or down.unit):
            raise down.error(index, f"the unit differs from that in {up.title!r}.")
        mean = (abs(above.value) + abs(below.value)) / 2
        cells.append((up.cells[index][0], f"{mean} {unit}".strip()))
    if any(abs(above.value) != abs(below.value) for above, below in readings):
        notes.append(f"{up.title!r} and {down.title!r} differ, and their sizes were averaged.")
    return up._replace(title=title, cells=cells, marks=".")


def _errors_in(columns: dict[str, Column]) -> list[str]:
    return [name for kind in ERRORS for name in columns if name.startswith(kind)]


def has_errors_beside(angles: Column) -> bool:
    return any(reading.errors for reading in angles.readings())


def read_errors(columns: dict[str, Column], angle_rad: Vector, notes: list[str]) -> Vector | None:
    """One standard deviation for each row. Several contributions add in quadrature."""
    angles, own = columns["angle"], [columns[name] for name in _errors_in(columns)]
    beside = [reading.errors for reading in angles.readings()]
    if "error" in columns and "statistical error" in columns:
        problem = f"this may or may not include {columns['statistical error'].title!r}. Keep one."
        raise columns["error"].error(0, problem)
    if any(beside):
        row = max(range(len(beside)), key=lambda row: len(beside[row]))
        if own and (len(beside[row]) > 1 or not _errors_in(columns)[0].startswith("systematic")):
            raise angles.error(row, f"there is an error here and in {own[0].title!r}. Keep one.")
        if not all(beside):
            raise angles.error(beside.index(()), "this angle has no ± error, though others do.")
    elif not own:
        return None

    parts = [(column, _stated(column)) for column in own] + [(angles, beside)] * any(beside)
    sizes = [column.each(_in_rad, [column] * len(rows), rows, angle_rad) for column, rows in parts]
    error_rad = np.hypot.reduce(sizes, axis=0)
    for index in np.flatnonzero(error_rad == 0):
        raise parts[0][0].error(index, "an error must be positive, and this one comes to zero.")

    if len(parts) > 1 or any(len(errors) > 1 for _, rows in parts for errors in rows):
        notes.append(
            f"The errors in {listed(part.title for part, _ in parts)} were added in quadrature. "
            "A fit takes the rows as independent, even if they share a systematic error."
        )
    if sigma := columns.get("sigma"):
        names_the_peak = {"vr", "reflection"} & set(split_title(sigma.title)[0])
        if names_the_peak or np.mean(error_rad > _LIKE_A_WIDTH * angle_rad) >= 0.5:
            notes.append(
                f"{sigma.title!r} is ambiguous. It was taken as the error of the angle, but may be "
                "the width of the peak. Call it 'error' or 'width'."
            )
    return error_rad


def _stated(column: Column) -> list[tuple[tuple[Decimal, str], ...]]:
    readings = column.parsed(lambda cell: read_number(cell.removeprefix("±").strip(), column.marks))
    return [((reading.value, reading.unit), *reading.errors) for reading in readings]


def _in_rad(column: Column, errors: tuple[tuple[Decimal, str], ...], angle_rad: float) -> float:
    def size(error: Decimal, unit: str) -> float:
        if error < 0 or not error.is_finite():
            raise ValueError(f"an error must be positive and finite, got {error}.")
        if (unit or column.unit) == "%":
            return float(error) / 100 * angle_rad
        return column.converted(ANGLE, NON_NEGATIVE, error, unit)

    return float(np.hypot.reduce([size(*error) for error in errors]))
