"""What every scan has, whatever it computes: axes, variables and provenance, filled by blocks."""

import abc
import itertools
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import jax
import numpy as np

from vrjax._version import __version__
from vrjax.scans.axes import Axis
from vrjax.scans.variables import labels, quantity

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
MOST_POINTS = 10**11

Item = TypeVar("Item")


class Run(Protocol):
    """The next points in row-major order."""

    @property
    def values(self) -> Mapping[str, np.ndarray]: ...


@dataclass(frozen=True, kw_only=True)
class Layout(abc.ABC):
    """A scan before it is computed."""

    variables: tuple[str, ...]
    method: str
    # Other measures of the beam, each as long as `pv_gev`, and more to record in the attributes.
    measures: Mapping[str, Axis] = field(default_factory=dict)
    notes: Mapping[str, str | float] = field(default_factory=dict)
    # Those `measures` that end a CSV's line, so that the other columns are where they always were.
    appended: tuple[str, ...] = ()

    @property
    @abc.abstractmethod
    def axes(self) -> dict[str, Axis]:
        """The dimensions, in order."""

    @property
    @abc.abstractmethod
    def recipe(self) -> dict[str, Any]:
        """The potential's, without the arguments that the axes give."""

    @property
    @abc.abstractmethod
    def format(self) -> str:
        """The name that its files go by."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def coordinates(self) -> dict[str, tuple[str, Axis]]:
        """Each coordinate's dimension and values."""
        along_pv = {name: ("pv_gev", axis) for name, axis in self.measures.items()}
        return {name: (name, axis) for name, axis in self.axes.items()} | along_pv

    @property
    def attributes(self) -> dict[str, str | float]:
        return {
            "format": self.format,
            "format_version": FORMAT_VERSION,
            "vrjax_version": __version__,
            "jax_version": jax.__version__,
            "method": self.method,
            "potential": json.dumps(self.recipe),
            **self.notes,
        }

    @property
    def size_bytes(self) -> int:
        """Of the variables and coordinates, as arrays."""
        point = sum(np.dtype(quantity(name).dtype).itemsize for name in self.variables)
        return point * self.size + sum(8 * axis.size for _, axis in self.coordinates.values())


def check_count(count: int, most: int, what: str) -> None:
    if count > most:
        raise ValueError(f"The grid has {count:,} {what}; the limit is {most:,}. Use fewer.")


def placed(computed: Iterable[Run]) -> Iterator[tuple[slice, Mapping[str, np.ndarray]]]:
    """Each run's place among all the points, and its values."""
    start = 0
    for run in computed:
        stop = start + next(iter(run.values.values())).size
        yield slice(start, stop), run.values
        start = stop


def one_ahead(started: Iterable[Item]) -> Iterator[Item]:
    """Each item once the next has been started, which keeps the devices busy meanwhile."""
    return (item for item, _ in itertools.pairwise(itertools.chain(started, [None])))  # type: ignore[misc]


def slices(size: int, step: int) -> Iterator[slice]:
    """Consecutive slices of `step` that cover `size`; the last may be shorter."""
    return (slice(start, min(start + step, size)) for start in range(0, size, step))


def collect(grid: Layout, computed: Iterable[Run]) -> "xarray.Dataset":
    """The whole of `grid` in memory."""
    import xarray

    check_fits(grid, "Stream it to a file, as write_scan does.")
    arrays = {name: np.empty(grid.shape, quantity(name).dtype) for name in grid.variables}
    for place, run in placed(computed):
        for name, values in run.items():
            arrays[name].reshape(-1)[place] = values.ravel()
    return xarray.Dataset(
        {name: (tuple(grid.axes), array, labels(name)) for name, array in arrays.items()},
        {name: (along, axis[:], labels(name)) for name, (along, axis) in grid.coordinates.items()},
        grid.attributes,
    )


def check_fits(grid: Layout, remedy: str) -> None:
    if (needed := grid.size_bytes) > _memory_bytes():
        raise ValueError(
            f"The grid needs {needed / 1e9:,.0f} GB, more than this machine's memory. {remedy}"
        )


def _memory_bytes() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return math.inf
