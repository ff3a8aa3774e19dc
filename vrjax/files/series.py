"""Writing columns of numbers as CSV."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vrjax._version import __version__
from vrjax.files.atomic import StrPath, atomic_write, check_writable

FORMAT_VERSION = 1


def check_csv_path(path: StrPath) -> None:
    """Raise ValueError unless `write_series` could write to `path`. Call before computing."""
    if Path(path).suffix.lower() != ".csv":
        raise ValueError(f"Cannot write {path} as CSV. End it in .csv; for a picture, use --plot.")
    check_writable(path)


def write_series(path: StrPath, columns: Mapping[str, Any], provenance: Mapping[str, Any]) -> None:
    """The provenance goes on every line: a header of comments would trip up `pandas.read_csv`."""
    constants = {key: value for key, value in provenance.items() if value is not None}
    constants |= {"vrjax_version": __version__, "format_version": FORMAT_VERSION}
    ending = [inert(value) for value in constants.values()]
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    with atomic_write(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*columns, *constants])
        writer.writerows([*row, *ending] for row in rows)


def inert(cell: Any) -> Any:
    """`cell`, with an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
