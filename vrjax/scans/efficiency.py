"""`efficiency` over a grid, in blocks of one shape on every device."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from vrjax.beams.efficiency import PASSAGE, RESULTS, check_even, efficiency
from vrjax.beams.efficiency_limits import efficiency_warnings
from vrjax.beams.scales import on_host
from vrjax.numerics.arguments import NON_NEGATIVE, POSITIVE, Rule, is_traced
from vrjax.numerics.schedule import per_default_device
from vrjax.physics.kinematics import momentum_of
from vrjax.potentials.base import CHARGED
from vrjax.potentials.lattices import ELEMENTS, thermal_amplitude
from vrjax.reflection.beam import RADIUS
from vrjax.scans.axes import Axis, as_axis, thinned
from vrjax.scans.layout import MOST_POINTS, Layout, check_count, one_ahead, slices
from vrjax.scans.recipes import recipe, varied
from vrjax.scans.sharding import map_points, on_every_device, split_among_devices
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed
from vrjax.setup.points import broadcast_shape, check_types, points
from vrjax.setup.rules import ANGULAR_WIDTH

# Every possible axis, in the order of the dimensions, and the values at which a point is valid.
RULES = {
    "charge": CHARGED,
    "temperature_k": NON_NEGATIVE,
    "u": POSITIVE,
    "pv_gev": Rule(lambda x: (x >= 1e-9) & (x <= 1e12), "between 1e-9 and 1e12"),
    "radius_m": RADIUS,
    "bend_rad": Rule(lambda x: (x >= 0) & (x < 1), "at least 0 and below 1"),
    "length_m": NON_NEGATIVE,
    "entry_angle_rad": Rule(lambda x: abs(x) <= 0.1, "between −0.1 and 0.1"),
    "divergence_rad": ANGULAR_WIDTH,
}
_GEOMETRY = "length_m", "radius_m", "bend_rad"
_CPU_CHUNK, _GPU_CHUNK = 2**10, 2**15  # points on one device at a time
_SURVEYED = 4096  # points, at most, on which the limits are checked


class Block(NamedTuple):
    values: dict[str, Any]
    invalid: Counter[str]  # How many of its points are NaN, by cause.


@dataclass(frozen=True, kw_only=True)
class EfficiencyGrid(Layout):
    """A crystal and a beam, of which the axes replace some numbers."""

    crystal: BentCrystal
    beam: Beam
    ranges: dict[str, Axis]

    @property
    def format(self) -> str:
        return "vrjax efficiency"

    @property
    def axes(self) -> dict[str, Axis]:
        return self.ranges

    @property
    def recipe(self) -> dict[str, Any]:
        found = recipe(self.crystal.lattice)
        found["arguments"]["charge"] = float(self.beam.charge)
        for name in self.axes:
            found["arguments"].pop("u" if name == "temperature_k" else name, None)
        force = self.crystal.potential
        return found if force is None else found | {"force": recipe(force)}

    def numbers(self, given: Mapping[str, np.ndarray]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The crystal's and the beam's, from values of the axes, and where each fault lies."""
        faults = {f"{n} is not {RULES[n].wording}": ~RULES[n].holds(x) for n, x in given.items()}
        found = {n: np.where(RULES[n].holds(x), x, np.nan) for n, x in given.items()}
        found["momentum_gev"] = momentum_of(found.pop("pv_gev"), self.beam.mass_gev)
        if (kelvin := found.pop("temperature_k", None)) is not None:
            found["u"] = np.asarray(thermal_amplitude(ELEMENTS[self.crystal.material], kelvin))
        if (bend := found.pop("bend_rad", None)) is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                if "length_m" in found:
                    fault, cause = found["length_m"] == 0, "no length leaves the radius open"
                    found["radius_m"] = np.where(fault, np.nan, found["length_m"] / bend)
                else:
                    fault, cause = found["radius_m"] == np.inf, "a straight crystal has no bend"
                    found["length_m"] = np.where(fault, np.nan, found["radius_m"] * bend)
            faults[cause] = fault
        return found, faults

    def thinned(self, most: int) -> tuple[BentCrystal, Beam]:
        """On at most so many values of each axis, with the ends among them. A fault is NaN."""
        mesh = np.ix_(*(thinned(axis, most) for axis in self.axes.values()))
        given = [x.reshape(()) if x.size == 1 else x for x in mesh]
        with jax.enable_x64(True):
            numbers, _ = self.numbers(dict(zip(self.axes, given, strict=True)))
        return _with_numbers((self.crystal, self.beam), numbers)

    def warnings(self) -> list[str]:
        """Those of `efficiency`, on a thinned grid that keeps the corners."""
        ranges = max(sum(size > 1 for size in self.shape), 1)
        most = max(int(_SURVEYED ** (1 / ranges)), 2)
        with jax.enable_x64(True):
            return efficiency_warnings(*self.thinned(most))


def plan_efficiency(crystal: BentCrystal, beam: Beam, axes: Mapping[str, Any]) -> EfficiencyGrid:
    """The grid for the arguments of `scan_efficiency`, checked before anything is computed."""
    check_types(crystal, beam)
    check_even(crystal)
    if is_traced(crystal, beam, axes) or broadcast_shape(crystal, beam):
        raise ValueError(
            "A scan takes one crystal and one beam, and cannot run under jit, vmap or grad. Give "
            "ranges as axes, or use efficiency, which broadcasts."
        )
    if unknown := set(axes) - set(RULES):
        raise ValueError(f"There is no axis {unknown.pop()!r}. Choose from {', '.join(RULES)}.")
    if set(_GEOMETRY) <= set(axes) or {"u", "temperature_k"} <= set(axes):
        raise ValueError(
            "Give at most two of length_m, radius_m and bend_rad, and one of u and temperature_k."
        )
    crystal, beam = on_host((crystal, beam))
    geometry = sorted(_GEOMETRY, key=lambda name: name not in axes)[:2]
    own = {name: getattr(crystal, name) for name in (*geometry, "entry_angle_rad")}
    given = own | {"pv_gev": beam.pv_gev, "divergence_rad": beam.divergence_rad} | dict(axes)
    ranges = {name: as_axis(name, given[name]) for name in RULES if name in given}
    for name in {"u", "temperature_k"} & set(ranges):
        # The series must be long enough for the sharpest of the crystals.
        values = ranges[name][:]
        least = min(values[RULES[name].holds(values)], default=values[0])
        crystal = changed(crystal, lattice=varied(crystal.lattice, {name: least}))
    notes = {"mass_gev": float(beam.mass_gev)}
    grid = EfficiencyGrid(
        variables=RESULTS, method="averaged", notes=notes, crystal=crystal, beam=beam, ranges=ranges
    )
    check_count(grid.size, MOST_POINTS, "points")
    return grid


def blocks(
    grid: EfficiencyGrid, keep_in_step: Callable[[], None] = lambda: None
) -> Iterator[Block]:
    """The grid's values in row-major order, in memory that does not grow with the grid."""
    for started, faults in one_ahead(_started_blocks(grid, keep_in_step)):
        size = len(next(iter(faults.values())))
        values = {name: np.asarray(x).ravel()[:size] for name, x in started.items()}
        invalid, left = Counter[str](), np.isnan(values["channeled"])
        for cause, fault in (faults | {"the numbers overflow": left}).items():
            invalid[cause], left = int(np.count_nonzero(fault & left)), left & ~fault
        yield Block(values, +invalid)
    keep_in_step()


def _started_blocks(grid: EfficiencyGrid, keep_in_step: Callable[[], None]) -> Iterator[Any]:
    """Each block is a padded table, and the points of one of its rows share a matrix."""
    shared = set(PASSAGE) | {"bend_rad"}
    if {"bend_rad", "length_m"} <= set(grid.axes):
        shared -= {"bend_rad", "length_m"}  # Then both change the radius.
    sweep = math.prod(axis.size for name, axis in grid.axes.items() if name in shared)
    devices, chunk = jax.device_count(), per_default_device(cpu=_CPU_CHUNK, gpu=_GPU_CHUNK)
    if sweep > chunk or sweep == grid.size:
        width, height, stretch = min(chunk, -(-sweep // devices)), devices, sweep
    else:
        rows = min(chunk // sweep, -(-grid.size // sweep // devices))
        width, height, stretch = sweep, rows * devices, grid.size

    for whole in slices(grid.size, stretch):
        for part in slices(stretch, height * width):
            keep_in_step()
            flat = whole.start + np.minimum(part.start + np.arange(height * width), part.stop - 1)
            index = zip(grid.axes.items(), np.unravel_index(flat, grid.shape), strict=True)
            # Each float64 scope ends before a yield, or it would take in the caller's code.
            with jax.enable_x64(True):
                numbers, faults = grid.numbers({name: axis[i] for (name, axis), i in index})
                table = {
                    name: x.reshape(height, width)[:, : width if name in PASSAGE else 1]
                    for name, x in numbers.items()
                }
                values = _start((grid.crystal, grid.beam), table)
            yield values, {cause: at[: part.stop - part.start] for cause, at in faults.items()}


def _start(objects: Any, table: dict[str, np.ndarray]) -> dict[str, Any]:
    if jax.device_count() == 1:
        return _results(objects, table)  # Whose program a command keeps between its runs.
    split: Any = jax.tree.map(split_among_devices, table)
    return map_points(_results, on_every_device(objects), split)


def _results(objects: Any, numbers: dict[str, Any]) -> dict[str, Any]:
    found = efficiency(*_with_numbers(objects, numbers))
    return {name: getattr(found, name) for name in RESULTS}


def _with_numbers(objects: Any, numbers: dict[str, Any]) -> Any:
    return points(*objects).at(numbers)
