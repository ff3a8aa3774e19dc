"""Grid scans, computed in chunks of one size so that one compilation serves every grid."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.potentials.base import Potential
from vrjax.reflection.cells import cut_into_cells
from vrjax.reflection.mean import curvature_slope, k_factor, mean_angle
from vrjax.reflection.scales import critical_radius
from vrjax.reflection.table import Table, tabulate
from vrjax.reflection.validity import scattering_factor_of, theory_applies
from vrjax.scans.grid import Grid, Method, plan_grid
from vrjax.scans.layout import collect, one_ahead, slices
from vrjax.scans.sharding import map_points, on_every_device, split_among_devices
from vrjax.scans.together import stopping_together

if TYPE_CHECKING:
    import xarray


class Block(NamedTuple):
    """A rectangle of pv by radius for one potential. `place` indexes it in the whole grid."""

    place: tuple[Any, ...]
    pv_gev: np.ndarray
    radius_m: np.ndarray
    values: dict[str, Any]
    scattering_factor: float


def scan(
    potential: Potential,
    pv_gev: ArrayLike | Iterable[float],
    radius_m: ArrayLike | Iterable[float],
    *,
    parameters: Mapping[str, Any] | None = None,
    variables: str | Iterable[str] = (),
    method: Method = "auto",
    chunk_points: int | None = None,
) -> "xarray.Dataset":
    """`mean_angle` in rad at every pv and radius, in float64, on all of `jax.devices()`.

    The result carries units, and in its attributes what is needed to redo it. Under
    `jax.distributed`, every process must make the same call, and each gets the whole result.

    Args:
        potential: Any potential.
        pv_gev: One value or a flat list; always a dimension of the result.
        radius_m: The same.
        parameters: Further dimensions, such as `{"temperature_k": [77, 300], "charge": [1, -1]}`.
            Each replaces the argument of that name with which the potential was built. A
            potential that has no charge of its own is multiplied by "charge".
        variables: Any of "curvature_slope", "k_factor", "radius_ratio" (R/Rc) and
            "theory_applies" (Rc < R ≤ R_mult/2, with R_mult scaled to the crystal and the charge),
            or "all".
        method: "table", "direct", or "auto" for a table from 10⁵ points a potential.
        chunk_points: How many points each device takes at a time; by default what suits it.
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
        return collect(grid, blocks(grid, keep_in_step))


def blocks(grid: Grid, keep_in_step: Callable[[], None] = lambda: None) -> Iterator[Block]:
    """The grid's values in row-major order, in memory that does not grow with the grid.

    `keep_in_step` is called wherever all processes can stop with nothing left half done.
    """
    for block in one_ahead(_started_blocks(grid, keep_in_step)):
        shape = (block.pv_gev.size, block.radius_m.size)
        values = {
            name: np.asarray(block.values[name])[: math.prod(shape)].reshape(shape)
            for name in grid.variables
        }
        if np.isnan(values["mean_angle"]).any():
            raise ValueError(f"The {grid.method} method gave NaN for this potential.")
        yield block._replace(values=values)
    keep_in_step()


def _started_blocks(grid: Grid, keep_in_step: Callable[[], None]) -> Iterator[Block]:
    """Blocks whose values are flat, padded, and still being computed."""
    chunk = grid.chunk_points * jax.device_count()
    width = min(grid.radius_m.size, chunk)
    height = chunk // width
    for index, potential in grid.potentials():
        keep_in_step()
        # Each float64 scope ends before a yield, or it would take in the caller's code.
        with jax.enable_x64(True):
            cells = cut_into_cells(potential)
            keep_in_step()
            source = _table(cells) if grid.method == "table" else cells
            factor = scattering_factor_of(potential, cells.depth)
            scales, source = on_every_device(((cells, np.float64(factor)), source))
        for rows in slices(grid.pv_gev.size, height):
            pv_gev = grid.pv_gev[rows]
            for columns in slices(grid.radius_m.size, width):
                radius_m = grid.radius_m[columns]
                keep_in_step()
                with jax.enable_x64(True):
                    points = [split_among_devices(p) for p in _flat_points(pv_gev, radius_m, chunk)]
                    values = {name: _start(name, source, scales, points) for name in grid.variables}
                for array in values.values():
                    array.copy_to_host_async()
                yield Block((*index, rows, columns), pv_gev, radius_m, values, factor)


def _table(cells: Any) -> Table:
    try:
        return tabulate(cells)
    except ValueError:
        raise ValueError(
            "The potential has too many wells for a table. Scan it with the method 'direct'."
        ) from None


def _start(variable: str, source: Any, scales: Any, points: list[Array]) -> Array:
    """Each variable is a program of its own, which every choice of variables then shares."""
    if variable in _FROM_CELLS:
        return map_points(_FROM_CELLS[variable], scales, *points)
    return map_points(_FROM_KERNEL[variable], source, *points)


def _radius_ratio(scales: Any, pv_gev: Array, radius_m: Array) -> Array:
    cells, _ = scales
    return radius_m / critical_radius(cells, pv_gev)


def _theory_applies(scales: Any, pv_gev: Array, radius_m: Array) -> Array:
    cells, factor = scales
    return theory_applies(pv_gev, radius_m, critical_radius(cells, pv_gev), factor)


_FROM_CELLS = {"radius_ratio": _radius_ratio, "theory_applies": _theory_applies}
_FROM_KERNEL = {"mean_angle": mean_angle, "curvature_slope": curvature_slope, "k_factor": k_factor}


def _flat_points(pv_gev: np.ndarray, radius_m: np.ndarray, size: int) -> list[np.ndarray]:
    """pv and radius at every point of their rectangle, padded to `size` with its first point."""
    used = pv_gev.size * radius_m.size
    points = [np.empty(size), np.empty(size)]
    for flat, values in zip(points, (pv_gev[:, None], radius_m), strict=True):
        flat[:used].reshape(pv_gev.size, radius_m.size)[:] = values
        flat[used:] = flat[0]
    return points
