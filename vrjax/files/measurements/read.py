"""Reading a table of measured angles."""

import contextlib
import dataclasses
import importlib.resources
from collections.abc import Mapping
from typing import Any

import numpy as np

from vrjax.files.atomic import StrPath
from vrjax.files.measurements.beam_columns import read_beams
from vrjax.files.measurements.error_columns import choose_errors, has_errors_beside, read_errors
from vrjax.files.measurements.titles import BEAMS, NAMES, meaning_of
from vrjax.files.tables.columns import Column, Vector, find_columns, ignored_note, split_title
from vrjax.files.tables.table import listed, parse_table
from vrjax.files.tables.text import MAX_BYTES, read_start
from vrjax.files.units import ANGLE, LENGTH
from vrjax.fitting.angles.measurements import Measurements
from vrjax.fitting.origin import Origin
from vrjax.numerics.arguments import FINITE, POSITIVE
from vrjax.physics.spelling import tidy
from vrjax.potentials.lattices import ELEMENTS
from vrjax.potentials.names import material_symbol, plane_name
from vrjax.reflection.beam import RADIUS

UA9_CAVEATS = (
    "These are Gaussian peak positions for 400 GeV/c protons, from UA9 tests on the CERN SPS H8 "
    "line, as printed in public analysis files (github.com/f-forcher/Old_Macros_Dechanneling, "
    "commit 1b101bb09793). They are not a peer-reviewed table, nor the points in the figures of "
    "arXiv:2003.02119.",
    "The protons entered 20 to 30 µrad inside the acceptance, so the entry face affects them.",
    "The source has no errors. 0.6 µrad is an estimate: the rms distance from zero of the same "
    "crystals' unreflected peaks.",
    "The planes of STF49, QMP32 and QMP27 are inferred from the type of crystal.",
)


# An option is not used if the file has any column of its group.
_ALTERNATIVES = [{*BEAMS}, {"particle", "pdg_id"}, {"error", "sigma", "statistical error"}]


def read_measurements(
    path: StrPath,
    *,
    sheet: str | None = None,
    units: Mapping[str, str] | None = None,
    **missing: str | float | None,
) -> Measurements:
    """The measured angles in a CSV, TSV, whitespace or .xlsx table of up to 5 MB.

    Other keywords are columns that the file lacks, with one value for every row:
    `particle="e-"`, `momentum_gev=400`, `error="0.6 urad"`. `units` gives the unit of columns
    that state none, as in `{"angle": "urad"}`. `sheet` names a sheet of a workbook.

    Whatever is wrong or ambiguous raises ValueError naming the row and column. What was assumed
    is in the `notes` of the result, and what was read in its `columns`.
    """
    table = parse_table(read_start(path, MAX_BYTES + 1), str(path), sheet)
    found = find_columns(table, meaning_of)
    if found is None or "angle" not in found.known:
        titles = [c.title for c in found.known.values()] + found.ignored if found else None
        raise ValueError(
            f"{path} has no header that names the angle: {listed(titles or table.rows[0].cells)}. "
            "Name the columns as in 'momentum_gev, radius_m, angle_urad, error_urad'."
        )
    columns, ignored, notes, second_table = found
    _add_units(columns, units or {})
    choose_errors(columns, ignored, notes)
    in_file = set(columns)
    _add_missing(columns, missing, notes)
    if second_table:
        problem = f"{path}, row {second_table}: a second table starts here"
        if filled := [name for name in columns if name not in {*in_file, "error"}]:
            raise ValueError(
                f"{problem}, but one value was given for both: {', '.join(filled)}. Add "
                "columns, or put each table in a file of its own."
            )
        notes.append(f"{problem}. It was read as part of the first, without its caption.")

    label = columns["label"].parsed(str) if "label" in columns else None
    material = columns["material"].names(material_symbol) if "material" in columns else None
    with contextlib.suppress(ValueError):  # The labels may all be materials.
        material = material or (label and list(map(material_symbol, label)))
    ignored += [columns.pop(name).title for name in _about_the_crystal(columns, material)]

    charge, pv_gev = read_beams(columns, notes)
    radius_m, length_m = _bend(columns, notes)
    angle_rad, origin = _angles(columns["angle"], notes)
    error_rad = read_errors(columns, angle_rad, notes)
    for name in [name for name in (*BEAMS, "radius", "length", "bend") if name in columns]:
        if has_errors_beside(columns[name]):
            notes.append(f"The errors in {columns[name].title!r} were not used.")
    notes += ignored_note(ignored)
    if table.encoding_guessed and not "".join(label or ()).isascii():
        notes.append("The file is not UTF-8. Its labels were read as Windows-1252.")
    return Measurements(
        pv_gev=pv_gev,
        radius_m=radius_m,
        angle_rad=angle_rad,
        error_rad=error_rad,
        charge=charge,
        length_m=length_m,
        material=material,
        plane=columns["plane"].names(plane_name) if "plane" in columns else None,
        label=label,
        notes=notes,
        columns={n: Origin(c.title, c.unit) for n, c in columns.items() if n in in_file} | origin,
    )


def example_measurements() -> Measurements:
    """Five angles measured by UA9 with 400 GeV/c protons in silicon. Read their `notes`."""
    resource = importlib.resources.files("vrjax.files.measurements") / "ua9_h8.csv"
    with importlib.resources.as_file(resource) as path:
        return dataclasses.replace(read_measurements(path), notes=UA9_CAVEATS)


def _add_units(columns: dict[str, Column], units: Mapping[str, str]) -> None:
    for name, unit in units.items():
        meaning = meaning_of(name)
        if meaning == "error" and meaning not in columns:
            meaning = "sigma"
        if meaning not in columns:
            raise ValueError(f"A unit was given for {name!r}, but the file has no such column.")
        if (column := columns[meaning]).unit:
            raise ValueError(f"A unit was given for {column.title!r}, which already has one.")
        columns[meaning] = column._replace(unit=unit)


def _add_missing(columns: dict[str, Column], missing: Mapping[str, Any], notes: list[str]) -> None:
    angles = columns["angle"]
    in_file = {*columns, "error"} if has_errors_beside(angles) else {*columns}
    for title, value in missing.items():
        if (meaning := meaning_of(title)) is None:
            raise ValueError(f"Unknown column {title!r}. Choose from {', '.join(NAMES)}.")
        if value is None:
            continue
        if in_file & next((group for group in _ALTERNATIVES if meaning in group), {meaning}):
            notes.append(f"The file has its own values, so {title} = {value} was not used.")
        else:
            cells = [(0, tidy(str(value)))] * len(angles.cells)
            columns[meaning] = Column(angles.source, title, split_title(title)[1], cells)


def _about_the_crystal(columns: dict[str, Column], material: list[str] | None) -> list[str]:
    """Z and A, if they are the crystal's and not the projectile's."""
    if "Z" not in columns or material is None:
        return []
    own = [ELEMENTS[name].atomic_number for name in material]
    if [reading.value for reading in columns["Z"].readings()] != own:
        return []
    if not {"particle", "pdg_id", "charge"} & set(columns):
        problem = "this may be the projectile's or the crystal's. Name the particle."
        raise columns["Z"].error(0, problem)
    return [name for name in "ZA" if name in columns]


def _bend(columns: dict[str, Column], notes: list[str]) -> tuple[Vector, Vector | None]:
    """The radius of each row, and the length if it is known."""
    length_m = columns["length"].numbers(LENGTH, POSITIVE) if "length" in columns else None
    bend_rad = columns["bend"].numbers(ANGLE, POSITIVE) if "bend" in columns else None
    if "radius" not in columns:
        if length_m is None or bend_rad is None:
            raise ValueError(
                f"{columns['angle'].source} does not give the bend. Add a column, or an option, "
                "for the radius, or for both the length and the bend angle."
            )
        return length_m / bend_rad, length_m
    radius_m = columns["radius"].numbers(LENGTH, RADIUS)
    if length_m is not None and bend_rad is not None:
        for index in np.flatnonzero(abs(length_m / bend_rad / radius_m - 1) > 0.05):
            problem = f"length/bend is {length_m[index] / bend_rad[index]:.4g} m, but the radius"
            notes.append(str(columns["radius"].error(index, f"{problem} was used.")))
    return radius_m, length_m


def _angles(column: Column, notes: list[str]) -> tuple[Vector, dict[str, Origin]]:
    angle_rad = column.numbers(ANGLE, FINITE)
    negative, positive = np.flatnonzero(angle_rad < 0), np.flatnonzero(angle_rad > 0)
    if negative.size and positive.size:
        rare, usual = sorted([negative, positive], key=len)
        raise column.error(
            rare[0],
            f"the angles have mixed signs: this one differs from row {column.cells[usual[0]][0]}. "
            "Use one sign convention throughout.",
        )
    if negative.size:
        notes.append(
            "All the angles are negative, which is the other sign convention. "
            "Their magnitudes were used."
        )
    units = " and ".join(dict.fromkeys(read.unit or column.unit for read in column.readings()))
    sign = "sign reversed" if negative.size else "signed as stored"
    return abs(angle_rad), {"angle": Origin(column.title, units, sign)}
