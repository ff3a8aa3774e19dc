"""The numbers under one title, and their unit."""

from collections.abc import Mapping
from typing import NamedTuple

from vrjax.files.histograms.bins import Vector
from vrjax.files.histograms.titles import ALIVE, COUNTS, WEIGHT
from vrjax.files.tables.columns import Column
from vrjax.files.units import ANGLE
from vrjax.fitting.origin import Origin
from vrjax.numerics.arguments import FINITE


class Series(NamedTuple):
    """Numbers as they are stored, with their title and the unit that the file states, if any."""

    title: str
    values: Vector
    unit: str


def in_radians(
    columns: Mapping[str, Series], unit: str | None
) -> tuple[dict[str, Vector], dict[str, Origin]]:
    """The angles among `columns`, and the origin of each column. `unit` serves those with none."""
    angles = {role: s for role, s in columns.items() if role not in (COUNTS, WEIGHT, ALIVE)}
    origins, sizes = {role: Origin(series.title) for role, series in columns.items()}, {}
    for role, series in angles.items():
        if not (used := series.unit or unit):
            raise ValueError(
                f"{series.title!r} states no unit. Give one with --unit, or unit= in Python, "
                "such as urad."
            )
        sizes[role] = _radians_in(used, series.title)
        origins[role] = Origin(series.title, used, "signed as stored")
    if unit and (given := _radians_in(unit, "unit")) not in sizes.values():
        first = next(iter(angles.values()))
        raise ValueError(
            f"The unit was given as {unit} ({given:g} rad), but {first.title!r} is in "
            f"{first.unit}. Leave the unit out, or correct the file."
        )
    return {role: angles[role].values * size for role, size in sizes.items()}, origins


def _radians_in(unit: str, title: str) -> float:
    return float(Column("", repr(title), unit, [(0, "1")]).numbers(ANGLE, FINITE)[0])
