"""Beams by the kinetic equation: the choice of a grid, and many beams on it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np

from vrjax.methods.kinetic.chain import Outcome, follow_course
from vrjax.methods.kinetic.course import Course, Needs, lay_course
from vrjax.methods.kinetic.grid import BLOCKS_PER_LEG, STEPS_PER_BLOCK, Grid, choose_grid
from vrjax.numerics.arguments import Rule, checked, is_traced
from vrjax.numerics.errors import ArgumentError, Name
from vrjax.numerics.programs import brief_program, program
from vrjax.numerics.schedule import for_each, per_default_device
from vrjax.numerics.threads import in_threads
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal
from vrjax.setup.points import points

_CAPACITIES = (1, 4, 16, 64)
_TRACED_CAPACITY = 4
_MOST_POSITIONS = 4096
_REFINEMENT = Rule(lambda x: (x >= 0.5) & (x <= 8), "between 0.5 and 8")
# A GPU advances as many beams side by side as have so many cells: 512 of Si(110), in about 4 GB.
# A gradient keeps some hundred states of each, and so takes fewer.
_GPU_CELLS, _GPU_CELLS_FOR_SLOPES = 2**23, 2**20


def solve(
    row: Sequence[BentCrystal],
    beam: Beam,
    smearing_rad: Any = 0.0,
    refinement: float = 1.0,
    capacity: int | None = None,
) -> Outcome:
    """Each array starts with the broadcast shape of the arguments."""
    courses, grid = prepare(row, beam, smearing_rad, refinement, capacity)
    return follow_courses(courses, grid=grid)


def prepare(
    row: Sequence[BentCrystal],
    beam: Beam,
    smearing_rad: Any = 0.0,
    refinement: float = 1.0,
    capacity: int | None = None,
) -> tuple[Course, Grid]:
    """The beams, and the smallest grid for them. If they are concrete and none fits, raise."""
    if is_traced(refinement, capacity) or np.ndim(refinement):
        raise ValueError(
            "refinement and capacity set the grid's size, so each must be one static number."
        )
    refinement = float(checked("refinement", refinement, _REFINEMENT))
    if capacity is not None and not (isinstance(capacity, int | np.integer) and capacity >= 1):
        raise ValueError(f"capacity must be a positive integer or None, got {capacity!r}.")
    courses, needs = _lay_courses(list(row), beam, smearing_rad, refinement=refinement)
    lattices = [crystal.lattice for crystal in row]
    if is_traced(needs):
        return courses, choose_grid(lattices, refinement, int(capacity or _TRACED_CAPACITY))

    needs = jax.device_get(needs)
    for size in _CAPACITIES if capacity is None else [int(capacity)]:
        grid = choose_grid(lattices, refinement, size)
        if needs.met_by(grid) and grid.positions <= _MOST_POSITIONS:
            return courses, grid
    raise _shortfall(needs, grid, row, capacity)


def follow_courses(courses: Course, *, grid: Grid) -> Outcome:
    """A GPU advances many beams side by side. A CPU takes one at a time, or one to each core."""
    shape = courses.divergence.shape
    if not shape:
        return follow_course(grid, courses)
    size = math.prod(shape)
    on_cores = size and not is_traced(courses) and per_default_device(cpu=True, gpu=False)
    courses = jax.device_get(courses) if on_cores else courses
    flat = jax.tree.map(lambda x: x.reshape(size, *x.shape[len(shape) :]), courses)
    if on_cores:
        each = [jax.tree.map(lambda x, i=i: x[i, ...], flat) for i in range(size)]
        found = jax.tree.map(
            lambda *x: np.stack(x), *in_threads(partial(follow_course, grid), each)
        )
    else:
        found = _side_by_side(flat, grid=grid)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), found)


@program
def _side_by_side(courses: Course, *, grid: Grid) -> Outcome:
    return _in_groups(courses, grid)


@eqx.filter_custom_jvp
def _in_groups(courses: Course, grid: Grid) -> Outcome:
    return _grouped(courses, grid, _GPU_CELLS)


@_in_groups.def_jvp
def _(primals: Any, tangents: Any) -> Any:
    courses, grid = primals
    fewer = partial(_grouped, grid=grid, cells=_GPU_CELLS_FOR_SLOPES)
    return eqx.filter_jvp(fewer, (courses,), tangents[:1])


def _grouped(courses: Course, grid: Grid, cells: int) -> Outcome:
    most = max(cells // (grid.positions * grid.angles + grid.outer_angles), 1)
    return for_each(partial(follow_course, grid), courses, cpu=1, gpu=most)


@brief_program
def _lay_courses(
    row: list[BentCrystal], beam: Beam, smearing_rad: Any, *, refinement: float
) -> tuple[Course, Needs]:
    def one(row: list[BentCrystal], beam: Beam, smearing_rad: Any) -> tuple[Course, Needs]:
        course = lay_course(row, beam, smearing_rad)
        return course, course.needs(refinement)

    courses, needs = points(row, beam, smearing_rad=smearing_rad).vmap(one)
    return courses, jax.tree.map(lambda x: x.max(initial=0), needs)


def _shortfall(
    needs: Needs, grid: Grid, row: Sequence[BentCrystal], capacity: int | None
) -> ArgumentError:
    tracking = "track ", Name("particles"), "."
    remedy = ("Check the units, or ", *tracking) if capacity is None else ("Raise capacity.",)
    steps = STEPS_PER_BLOCK * BLOCKS_PER_LEG
    if not needs.legs <= grid.legs:
        return ArgumentError(
            f"The beam would need {steps * needs.legs:.3g} steps, over the limit of "
            f"{steps * grid.legs:,}, with ",
            Name("length_m"),
            f" up to {max(np.max(crystal.length_m) for crystal in row):g} and ",
            Name("radius_m"),
            f" down to {min(np.min(crystal.radius_m) for crystal in row):g}. ",
            *remedy,
        )
    if not needs.span <= grid.span:
        return ArgumentError(
            f"The bend, the scattering, the divergence and the smearing spread the beam over "
            f"{needs.span:,.0f} critical angles, past the limit of {grid.span:,.0f}. ",
            *remedy,
        )
    return ArgumentError(
        f"The grid has {grid.positions:,} points in a period, and must have from "
        f"{math.ceil(needs.positions):,} to {_MOST_POSITIONS:,}. Change ",
        Name("u"),
        ", or ",
        *tracking,
    )
