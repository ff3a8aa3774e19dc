"""Writing a potential's values."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vrjax._version import __version__
from vrjax.files.atomic import StrPath, atomic_write, check_writable

FORMAT_VERSION = 1


def check_profile_path(path: StrPath) -> None:
    """Raise ValueError unless `write_profile` could write to `path`. Call before computing."""
    if Path(path).suffix.lower() != ".csv":
        raise ValueError(f"Cannot tell a format from {path}. End it in .csv.")
    check_writable(path)


def write_profile(
    path: StrPath, profile: Mapping[str, Any], provenance: Mapping[str, Any], *, tilted: bool
) -> None:
    """One period as CSV. As in a scan's file, the provenance is on every line."""
    columns = {"x_angstrom": "x", "potential_ev": "potential"}
    if tilted:
        columns |= {"tilted_ev": "tilted", "running_maximum_ev": "running_maximum"}
    constants = {**provenance, "vrjax_version": __version__, "format_version": FORMAT_VERSION}
    rows = zip(*(profile[name].tolist() for name in columns.values()), strict=True)
    with atomic_write(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*columns, *constants])
        writer.writerows([*row, *constants.values()] for row in rows)
