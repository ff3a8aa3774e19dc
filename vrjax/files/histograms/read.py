"""Reading the histogram of a beam test."""

import dataclasses
import zipfile
import zlib
from pathlib import Path

import numpy as np

from vrjax.files.atomic import StrPath
from vrjax.files.histograms.columns import MAX_EVENTS, from_columns, in_radians
from vrjax.files.histograms.roles import Request, Series, choose_columns
from vrjax.files.histograms.text import MAX_TEXT_BYTES, read_text
from vrjax.files.histograms.titles import COUNTS, DEFLECTION, ENTRY, EXIT, WEIGHT, read_title
from vrjax.files.tables.text import read_start
from vrjax.fitting.beam_test.histogram import Histogram


def read_histogram(
    path: StrPath,
    *,
    name: str | None = None,
    unit: str | None = None,
    entry: str | None = None,
    exit: str | None = None,
    deflection: str | None = None,
    counts: str | None = None,
    plane: str | None = None,
) -> Histogram:
    """The counts of a beam test, from a ROOT file, a table or an .npz file.

    The file holds a histogram of deflection, alone or against entry angle, or else a list of
    events, which is binned. `name` picks a ROOT file's histogram or tree, where it has several;
    in the other formats it lists the columns to use, between commas. `unit`, such as `"urad"`,
    is that of the angles whose titles state none.

    A column plays a role only if its title says so, or if `entry`, `exit`, `deflection` or `counts`
    names it. There, a histogram's axes are `"x"` and `"y"`, and `"none"` leaves a role out.
    `plane`, `"x"` or `"y"`, is that of the bend, for a file that has angles in both.

    Signs are left as stored. Whatever is wrong or ambiguous raises ValueError. The result says
    what was read in `columns` and `left_out`, and what was assumed in `notes`.
    """
    if plane not in (None, "x", "y"):
        raise ValueError(f"The plane of the bend must be 'x' or 'y', got {plane!r}.")
    if exit is not None and deflection is not None and "none" not in (exit, deflection):
        raise ValueError("Name the exit angle or the deflection, not both.")
    roles = {ENTRY: entry, EXIT: exit, DEFLECTION: deflection, COUNTS: counts}
    assigned = {role: title for role, title in roles.items() if title is not None}
    request = Request(name, assigned, plane, unit)
    start, source = read_start(path, 512), str(path)
    file = Path(path).expanduser()
    try:
        if start.startswith(b"root\0"):
            from vrjax.files.histograms.root import read_root  # uproot is slow to import.

            with file.open("rb") as stream:
                found, name = read_root(stream, request)
            source += f":{name}"
        elif start.startswith(b"PK") and b".npy" in start:
            found = _read_npz(file, request)
        elif start.startswith(b"\x93NUMPY"):
            raise ValueError("An .npy file has no names or edges. Save it with numpy.savez.")
        else:
            found = read_text(read_start(path, MAX_TEXT_BYTES + 1), source, request)
    except ValueError as error:
        names_it = str(error).removeprefix("Cannot read ").startswith(source)
        raise ValueError(f"{error}" if names_it else f"Cannot read {path}. {error}") from error
    left_out = {reason: count for reason, count in found.left_out.items() if count > 0}
    total = found.counts.sum() + sum(left_out.values())
    notes = list(found.notes)
    for reason, count in left_out.items():
        notes.append(f"{count:,} counts ({count / total:.2%}) {reason}, and are not used.")
    return dataclasses.replace(found, notes=tuple(notes), source=source, left_out=left_out)


def _read_npz(file: Path, request: Request) -> Histogram:
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            titles = choose_columns(archive.files, request)
            columns = {role: _array(archive, title) for role, title in titles.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, MemoryError) as error:
        raise ValueError("It is a damaged .npz file.") from error
    has_edges = COUNTS in columns and DEFLECTION in columns and WEIGHT not in columns
    if not has_edges or columns[COUNTS].values.shape == columns[DEFLECTION].values.shape:
        return from_columns(columns, request)
    counts = columns[COUNTS].values
    angles, origins = in_radians(columns, request.unit)
    edges = [angles[axis] for axis in (ENTRY, DEFLECTION) if axis in angles]
    shape, notes = tuple(axis.size - 1 for axis in edges), []
    if counts.shape != shape and counts.T.shape == shape:
        counts = counts.T
        notes.append("By its shape, the counts' first axis is the deflection.")
    elif len(shape) == 2 and shape[0] == shape[1]:
        notes.append(f"The counts are square. Their first axis was taken as {titles[ENTRY]!r}.")
    if "xedges" in titles.values():
        notes.append("x was taken as the entry angle, and y as the deflection.")
    return Histogram(counts, *edges[::-1], notes=notes, columns=origins)


def _array(archive: np.lib.npyio.NpzFile, title: str) -> Series:
    assert archive.zip is not None
    if archive.zip.getinfo(f"{title}.npy").file_size > 8 * MAX_EVENTS + 1024:
        raise ValueError(f"{title!r} is over the limit of {8 * MAX_EVENTS / 1e6:g} MB.")
    try:
        values = archive[title].astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{title!r} is not an array of real numbers.") from error
    return Series(title, values, read_title(title).unit)
