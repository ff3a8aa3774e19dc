"""Scans written to NetCDF or CSV a block at a time, so that a grid may exceed memory."""

import contextlib
import csv
import io
import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from vrjax.files.atomic import StrPath, atomic_write, check_writable
from vrjax.files.series import inert
from vrjax.potentials.base import Potential
from vrjax.scans.grid import Method, plan_grid
from vrjax.scans.layout import Layout, Run, collect, placed, slices
from vrjax.scans.scan import blocks
from vrjax.scans.together import stopping_together
from vrjax.scans.variables import labels, quantity

if TYPE_CHECKING:
    import xarray

    from vrjax import Beam, BentCrystal

_COORDINATE_STEP = 2**20
_WORTH_SAVING = 2**19  # bytes
_LONGEST_CELL = len("-1.2345678901234567e-05,")


def write_scan(
    path: StrPath,
    potential: Potential,
    pv_gev: ArrayLike | Iterable[float],
    radius_m: ArrayLike | Iterable[float],
    *,
    parameters: Mapping[str, Any] | None = None,
    variables: str | Iterable[str] = (),
    method: Method = "auto",
    chunk_points: int | None = None,
) -> None:
    """Stream what `scan` would return to `path`, which ends in .nc (NetCDF) or .csv.

    The path and the free disk are checked first, and an earlier file is replaced only by a whole
    one. Under `jax.distributed`, every process must make the same call, and process 0 writes.
    If one fails or gets a signal, all of them stop.
    """
    grid = plan_grid(
        potential,
        pv_gev,
        radius_m,
        parameters=parameters,
        variables=variables,
        method=method,
        chunk_points=chunk_points,
    )
    with stopping_together() as keep_in_step:
        write_blocks(path, grid, blocks(grid, keep_in_step))


def scan_efficiency(
    crystal: "BentCrystal", beam: "Beam", axes: Mapping[str, Any], path: StrPath | None = None
) -> "xarray.Dataset | None":
    """`efficiency` over a grid, in float64, on all devices and hosts, as `scan` does for angles.

    It returns a dataset, or streams it to `path` as `write_scan` does. An invalid point is NaN.

    Args:
        crystal: One crystal, with no arrays.
        beam: Likewise.
        axes: Lists of values that replace their numbers, for any of "charge", "temperature_k" or
            "u", "pv_gev", two of "radius_m", "bend_rad" and "length_m", "entry_angle_rad" and
            "divergence_rad". With "bend_rad" alone, the crystal keeps its length.
        path: Ends in .nc (NetCDF) or .csv.
    """
    from vrjax.scans import efficiency

    grid = efficiency.plan_efficiency(crystal, beam, axes)
    with stopping_together() as keep_in_step:
        computed = efficiency.blocks(grid, keep_in_step)
        if path is None:
            return collect(grid, computed)
        write_blocks(path, grid, computed)
    return None


def write_blocks(path: StrPath, grid: Layout, computed: Iterable[Run]) -> None:
    """Write the blocks of `grid` as they come, in the format that the extension names."""
    file_format = _FORMATS.get(Path(path).suffix.lower())
    if file_format is None:
        raise ValueError(f"Cannot tell a format from {path}. End it in .nc (NetCDF) or .csv.")
    if jax.process_index() != 0:
        for _ in computed:
            pass
        return
    check_writable(path, file_format.size_bytes(grid))
    with atomic_write(path) as partial:
        file_format.write(partial, grid, computed)


def _write_netcdf(path: Path, grid: Layout, computed: Iterable[Run]) -> None:
    # HDF5 crashes the process if one of its writes fails. So it writes only the header, in space
    # that has just proved writable, and the values go in through Python's own file.
    with path.open("wb") as trial:
        trial.write(bytes(_header_bytes(grid)))
        trial.truncate(_netcdf_size_bytes(grid))
    position = _lay_out_netcdf(path, grid)

    with path.open("r+b") as file:

        def append(name: str, values: np.ndarray) -> None:
            file.seek(position[name])
            written = file.write(np.ascontiguousarray(values).data)
            _start_saving(file.fileno(), position[name], written)
            position[name] += written

        for name, (_, axis) in grid.coordinates.items():
            for part in slices(axis.size, _COORDINATE_STEP):
                append(name, axis[part])
        for block in computed:
            for name, values in block.values.items():
                append(name, values)


def _start_saving(descriptor: int, start: int, size: int) -> None:
    """Set the disk to work now, beside the computation, and not all at once at the end."""
    if size >= _WORTH_SAVING and hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError):
            os.posix_fadvise(descriptor, start, size, os.POSIX_FADV_DONTNEED)


def _lay_out_netcdf(path: Path, grid: Layout) -> dict[str, int]:
    """Write all but the values, and return the byte at which each variable's values start."""
    import h5netcdf
    import h5py

    dimensions: dict[str, tuple[str, ...]]
    dimensions = {name: (along,) for name, (along, _) in grid.coordinates.items()}
    dimensions |= dict.fromkeys(grid.variables, tuple(grid.axes))
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(grid.attributes)
        file.dimensions = dict(zip(grid.axes, grid.shape, strict=True))
        for name, along in dimensions.items():
            # NetCDF has no booleans. These are bytes, marked in the way that xarray reads.
            is_flag = quantity(name).dtype == "bool"
            variable = file.create_variable(name, along, "int8" if is_flag else "float64")
            variable.attrs.update(labels(name) | ({"dtype": "bool"} if is_flag else {}))
            if grid.measures and name in grid.variables:
                variable.attrs["coordinates"] = " ".join(grid.measures)
            variable[(0,) * len(along)] = 0  # The first write gives it one contiguous place.
    with h5py.File(path) as file:
        return {name: file[name].id.get_offset() for name in dimensions}


def _header_bytes(grid: Layout) -> int:
    """An upper bound."""
    return 2**17 + 2 * len(str(grid.attributes))


def _netcdf_size_bytes(grid: Layout) -> int:
    return _header_bytes(grid) + grid.size_bytes


def _write_csv(path: Path, grid: Layout, computed: Iterable[Run]) -> None:
    constants = _constant_columns(grid)
    columns = [quantity(name).column for name in grid.variables]
    provenance = _csv_line(constants.values()).removesuffix("\n")
    leading = [name for name in grid.axes if name != "pv_gev"]
    place = list(grid.axes).index("pv_gev")
    leading[place:place] = [*(n for n in grid.measures if n not in grid.appended), "pv_gev"]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(_csv_line([*leading, *columns, *constants, *grid.appended]))
        for points, run in placed(computed):
            cells = _coordinate_cells(grid, points)
            lines = zip(
                *(cells[name] for name in leading),
                *(map(str, values.ravel().tolist()) for values in run.values()),
                itertools.repeat(provenance),
                *(cells[name] for name in grid.appended),
                strict=False,
            )
            file.writelines(f"{','.join(line)}\n" for line in lines)


def _coordinate_cells(grid: Layout, points: slice) -> dict[str, list[str]]:
    """Values that repeat are formatted once: that is most of the cost of a line."""
    indices = np.unravel_index(np.arange(points.start, points.stop), grid.shape)
    distinct = dict(zip(grid.axes, map(np.unique_inverse, indices), strict=True))
    return {
        name: np.array([str(x) for x in axis[used].tolist()], object)[repeats].tolist()
        for name, (along, axis) in grid.coordinates.items()
        for used, repeats in [distinct[along]]
    }


def _constant_columns(grid: Layout) -> dict[str, Any]:
    """The provenance, on every line: a header of comments would trip up `pandas.read_csv`."""
    recipe, attributes = grid.recipe, grid.attributes
    return {
        "potential": recipe["name"],
        **{key: value for key, value in recipe["arguments"].items() if np.isscalar(value)},
        **grid.notes,
        **{key: attributes[key] for key in ("method", "vrjax_version", "format_version")},
    }


def _csv_line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(inert, cells))
    return line.getvalue()


def _csv_size_bytes(grid: Layout) -> int:
    numbers = _LONGEST_CELL * (len(grid.coordinates) + len(grid.variables))
    return grid.size * (numbers + len(_csv_line(_constant_columns(grid).values())))


class _Format(NamedTuple):
    write: Callable[[Path, Layout, Iterable[Run]], None]
    size_bytes: Callable[[Layout], int]


_FORMATS = {
    **dict.fromkeys((".nc", ".nc4"), _Format(_write_netcdf, _netcdf_size_bytes)),
    ".csv": _Format(_write_csv, _csv_size_bytes),
}
