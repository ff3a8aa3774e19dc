"""A scan before it is computed: its checked axes, its method and its provenance."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import jax
import numpy as np

from vrjax.numerics.arguments import is_traced
from vrjax.potentials.base import Potential
from vrjax.reflection.beam import checked_beam
from vrjax.scans.axes import Axis, as_axis, extremes
from vrjax.scans.layout import MOST_POINTS, Layout, check_count
from vrjax.scans.recipes import recipe, variable_parameters, varied
from vrjax.scans.variables import chosen_variables

MOST_POTENTIALS = 10**5
# A table is built for a potential that is needed at this many points or more.
TABLE_FROM = 10**5
# Points on one device at a time. A CPU needs only enough to hide the cost of a call. A GPU keeps
# some 2·10⁵ threads busy, and each call costs it hundreds of launches.
CPU_CHUNK = {"table": 2**18, "direct": 2**13}
GPU_CHUNK = {"table": 2**22, "direct": 2**20}

Method = Literal["auto", "table", "direct"]


@dataclass(frozen=True)
class Grid(Layout):
    """The dimensions are the parameters of the potential, then `pv_gev`, then `radius_m`."""

    potential: Potential
    parameters: Mapping[str, np.ndarray]
    pv_gev: Axis
    radius_m: Axis
    chunk_points: int

    @property
    def format(self) -> str:
        return "vrjax scan"

    @property
    def axes(self) -> dict[str, Axis]:
        return {**self.parameters, "pv_gev": self.pv_gev, "radius_m": self.radius_m}

    @property
    def recipe(self) -> dict[str, Any]:
        found = recipe(self.potential)
        for name in self.parameters:
            found["arguments"].pop("u" if name == "temperature_k" else name, None)
            found["arguments"].pop(name, None)
        return found

    def potentials(self) -> Iterator[tuple[tuple[int, ...], Potential]]:
        """Each index along the parameters' dimensions, with its potential."""
        for index in itertools.product(*map(range, self.shape[:-2])):
            at = zip(self.parameters.items(), index, strict=True)
            yield index, varied(self.potential, {name: axis[i] for (name, axis), i in at})


def plan_grid(
    potential: Potential,
    pv_gev: Any,
    radius_m: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    variables: str | Iterable[str] = (),
    method: Method = "auto",
    chunk_points: int | None = None,
) -> Grid:
    """The grid for the arguments of `scan`, all checked before anything is computed."""
    if not isinstance(potential, Potential):
        raise ValueError(
            f"potential must be a vrjax.Potential, got a {type(potential).__name__}. "
            "A scan builds its own table where that pays."
        )
    if is_traced(potential, pv_gev, radius_m, parameters):
        raise ValueError("A scan cannot run under jit, vmap or grad. Use mean_angle there.")
    pv_gev, radius_m = as_axis("pv_gev", pv_gev), as_axis("radius_m", radius_m)
    checked_beam(extremes(pv_gev), extremes(radius_m))
    axes = {name: as_axis(name, values) for name, values in (parameters or {}).items()}

    potentials = math.prod(axis.size for axis in axes.values())
    points = pv_gev.size * radius_m.size
    check_count(potentials, MOST_POTENTIALS, "potentials")
    check_count(potentials * points, MOST_POINTS, "points")

    if method not in ("auto", *CPU_CHUNK):
        raise ValueError(f"method must be 'auto', 'table' or 'direct', got {method!r}.")
    if method == "auto":
        method = "table" if points >= TABLE_FROM else "direct"
    if chunk_points is None:
        chunk_points = default_chunk(method, points, jax.devices())
    if not isinstance(chunk_points, int | np.integer) or chunk_points < 1:
        raise ValueError(f"chunk_points must be a positive integer, got {chunk_points!r}.")

    values = {name: axis[:] for name, axis in axes.items()}
    _check_parameters(potential, values)
    names, chunk = chosen_variables(variables), int(chunk_points)
    return Grid(potential, values, pv_gev, radius_m, chunk, variables=names, method=method)


def default_chunk(method: str, points: int, devices: Sequence[Any]) -> int:
    """The last chunk is padded, so a GPU takes no larger power of 2 than the grid needs."""
    if devices[0].platform == "cpu":
        return CPU_CHUNK[method]
    enough = 1 << (math.ceil(points / len(devices)) - 1).bit_length()
    return min(max(enough, CPU_CHUNK[method]), GPU_CHUNK[method])


def _check_parameters(potential: Potential, parameters: Mapping[str, np.ndarray]) -> None:
    first = {name: values[0] for name, values in parameters.items()}
    for name in parameters:
        if name not in (known := variable_parameters(potential)):
            raise ValueError(
                f"This potential has no parameter {name!r}. Choose from {', '.join(known)}."
            )
    for name, values in parameters.items():
        for value in values:
            varied(potential, first | {name: value})
