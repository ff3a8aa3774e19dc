"""The error of each measured angle, from its cell or from columns beside it."""

from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from vrjax.files.measurements.titles import ERRORS, LOWER, PARTS_OF_ERROR
from vrjax.files.tables.columns import Column, split_title
from vrjax.files.tables.numbers import read_number
from vrjax.files.units import ANGLE
from vrjax.numerics.arguments import NON_NEGATIVE

Vector = NDArray[np.float64]

# The width of the reflected peak is above this fraction of its angle, and an error seldom is.
_LIKE_A_WIDTH = 0.1


def pair_errors(columns: dict[str, Column], notes: list[str]) -> None:
    """Make one column of each pair such as HEPData's `stat +` and `stat -`."""
    for name in [name for name in ERRORS if LOWER + name in columns]:
        down = columns.pop(LOWER + name)
        if (up := columns.setdefault(name, down)) is down:
            continue
        # HEPData gives the unit once, with the value.
        up, down = (side._replace(unit=side.unit or columns["angle"].unit) for side in (up, down))
        cells, is_even = [], True
        for index, pair in enumerate(zip(up.readings(), down.readings(), strict=True)):
            unit, other = pair[0].unit or up.unit, pair[1].unit or down.unit
            if unit != other:
                raise down.error(index, f"the unit differs from that in {up.title!r}.")
            above, below = (abs(reading.value) for reading in pair)
            cells.append((up.cells[index][0], f"{(above + below) / 2} {unit}".strip()))
            is_even &= above == below
        columns[name] = up._replace(title=f"{up.title}, {down.title}", cells=cells, marks=".")
        if not is_even:
            notes.append(f"{up.title!r} and {down.title!r} differ, and their sizes were averaged.")


def unused_errors(columns: dict[str, Column]) -> list[str]:
    """The columns that others make needless: the parts of a total, and a width beside an error."""
    present = {name for name in ERRORS if name in columns}
    if present >= {"error", *PARTS_OF_ERROR}:
        return [name for name in ERRORS[1:] if name in present]
    is_stated = present & {"error", "statistical error"} or has_errors_beside(columns["angle"])
    return ["sigma"] if is_stated and "sigma" in present else []


def has_errors_beside(angles: Column) -> bool:
    return any(reading.errors for reading in angles.readings())


def read_errors(columns: dict[str, Column], angle_rad: Vector, notes: list[str]) -> Vector | None:
    """One standard deviation for each row. Several contributions add in quadrature."""
    angles, own = columns["angle"], [columns[name] for name in ERRORS if name in columns]
    beside = [reading.errors for reading in angles.readings()]
    if "error" in columns and "statistical error" in columns:
        problem = f"this may or may not include {columns['statistical error'].title!r}. Keep one."
        raise columns["error"].error(0, problem)
    if any(beside):
        row = max(range(len(beside)), key=lambda row: len(beside[row]))
        for column in own:
            if len(beside[row]) > 1 or column is not columns.get("systematic error"):
                problem = f"there is an error here and in {column.title!r}. Keep one."
                raise angles.error(row, problem)
        if not all(beside):
            raise angles.error(beside.index(()), "this angle has no ± error, though others do.")
    elif not own:
        return None
    if "total" in split_title(own[0].title if own else "")[0]:
        notes += [f"The total error was used, and not {part.title!r}." for part in own[1:]]
        own = own[:1]

    parts = [(column, _stated(column)) for column in own] + [(angles, beside)] * any(beside)
    sizes = [column.each(_in_rad, [column] * len(rows), rows, angle_rad) for column, rows in parts]
    error_rad = np.hypot.reduce(sizes, axis=0)
    for index in np.flatnonzero(error_rad == 0):
        raise parts[0][0].error(index, "an error must be positive, and this one comes to zero.")

    if len(parts) > 1 or any(len(errors) > 1 for _, rows in parts for errors in rows):
        notes.append(
            "The two errors of each angle were added in quadrature. A fit takes the rows as "
            "independent, even if they share a systematic error."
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
        return column.converted(error, unit, ANGLE, NON_NEGATIVE)

    return float(np.hypot.reduce([size(*error) for error in errors]))
