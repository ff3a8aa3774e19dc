"""The exit angles of a whole beam, with scattering and without noise."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from vrjax.coherent.edges import checked_edges
from vrjax.methods.kinetic.chain import Course, Needs, find_needs, follow_course
from vrjax.methods.kinetic.grid import BLOCKS_PER_LEG, STEPS_PER_BLOCK, Grid, choose_grid
from vrjax.methods.kinetic.medium import find_medium
from vrjax.numerics.arguments import NON_NEGATIVE, Rule, as_float, checked, is_traced
from vrjax.potentials.crystals import Crystal, ThermalCrystal
from vrjax.reflection.beam import aligned, checked_pv
from vrjax.setup.arguments import ANGULAR_WIDTH, checked_crossing, checked_crystal

_CAPACITIES = (1, 4, 16, 64)
_TRACED_CAPACITY = 4
_MOST_POSITIONS = 4096
_REFINEMENT = Rule(lambda x: (x >= 0.5) & (x <= 8), "between 0.5 and 8")


class BeamDistribution(NamedTuple):
    """A beam at the exit. Each array starts with the broadcast shape of the arguments."""

    probability: Array
    """Of each bin of the exit angle, along the last axis."""
    channeled: Array
    """The share that is trapped between the planes at the exit."""
    nuclear_exposure: Array
    """The mean density of nuclei along the paths, over that of amorphous matter."""


class Beams(NamedTuple):
    """Checked arguments, broadcast to one shape. The crystals of a chain are on one more axis."""

    pv_gev: Any
    mass_gev: Any
    course: Course


def beam_distribution(
    crystal: Crystal,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    length_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    edges_rad: ArrayLike,
    *,
    mass_gev: ArrayLike,
    divergence_rad: ArrayLike = 0.0,
    smearing_rad: ArrayLike = 0.0,
    refinement: float = 1.0,
    capacity: int | None = None,
) -> BeamDistribution:
    """The exit angles of a Gaussian beam, from the kinetic equation with incoherent scattering.

    The exit angle is measured from the beam's axis, and is positive against the bend. Nothing is
    random, and every result has derivatives, forward and reverse. Detail finer than about θc/25
    is smoothed away. If divergence, smearing and scattering together blur the beam by under θc/2,
    a peak's shape may be off, and with it a share that cuts through one: check with `track_beam`.

    Args:
        crystal: From `planar_potential`, with u > 0.
        pv_gev: Momentum times speed.
        radius_m: Any radius, from below the critical one to `inf`.
        length_m: Along the beam.
        entry_angle_rad: Of the beam's axis, positive towards the bend.
        edges_rad: A rising vector, which may start at −inf and end at inf. What falls outside it
            is left out.
        mass_gev: The projectile's.
        divergence_rad: The beam's rms about its axis.
        smearing_rad: The rms by which a detector blurs the exit angle.
        refinement: Divides the grid's steps, to check convergence; the time grows as its cube.
            It must be static.
        capacity: The room for a long crystal or a wide range of angles, a static integer. Each
            unit holds 16,384 steps and 136 θc. By default concrete arguments get what they need,
            up to 64. Traced ones get 4, and a case that does not fit gives NaN.
    """
    crossing = checked_crossing(pv_gev, radius_m, length_m, entry_angle_rad, mass_gev)
    pv, radius, length, entry, mass = crossing
    radius, length, entry = (x[..., None] for x in (radius, length, entry))
    beams = checked_beams(pv, mass, radius, length, entry, divergence_rad, smearing_rad)
    return _distribution(crystal, beams, edges_rad, refinement, capacity)


def chain_distribution(
    crystal: Crystal,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    length_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    edges_rad: ArrayLike,
    *,
    mass_gev: ArrayLike,
    divergence_rad: ArrayLike = 0.0,
    smearing_rad: ArrayLike = 0.0,
    refinement: float = 1.0,
    capacity: int | None = None,
) -> BeamDistribution:
    """Like `beam_distribution`, for crystals in a row that are all bent the same way.

    The last axis of `radius_m`, `length_m` and `entry_angle_rad` counts the crystals, and the
    other arguments broadcast with the axes before it. Each entry angle is that of the incoming
    beam's axis: a particle with the exit angle e so far enters at `entry_angle_rad` − e, at a new
    random position. `channeled` is the share in the last crystal, and `nuclear_exposure` the
    average over the whole length.
    """
    _, radius, length, entry, _ = checked_crossing(1.0, radius_m, length_m, entry_angle_rad, 0.0)
    mass = checked("mass_gev", mass_gev, NON_NEGATIVE, "Give it in GeV/c².")
    if np.broadcast_shapes(radius.shape, length.shape, entry.shape)[-1:] in ((), (0,)):
        raise ValueError(
            "The last axis of radius_m, length_m and entry_angle_rad counts the crystals, and "
            "there are none. Give at least one of them as a list, or use beam_distribution."
        )
    arguments = checked_pv(pv_gev), mass, radius, length, entry, divergence_rad, smearing_rad
    return _distribution(crystal, checked_beams(*arguments), edges_rad, refinement, capacity)


def checked_beams(
    pv: Any, mass: Any, radius: Any, length: Any, entry: Any, divergence: Any, smearing: Any
) -> Beams:
    """The first five are checked already, and the three of the crystals have one rank."""
    remedy = "The unit is rad, not µrad."
    crystals = np.broadcast_shapes(radius.shape, length.shape, entry.shape)
    each = aligned(
        pv_gev=pv,
        mass_gev=mass,
        divergence_rad=checked("divergence_rad", divergence, ANGULAR_WIDTH, remedy),
        smearing_rad=checked("smearing_rad", smearing, ANGULAR_WIDTH, remedy),
        **{"the crystals' arguments": np.broadcast_to(0, crystals[:-1])},
    )
    shape = np.broadcast_shapes(*(x.shape for x in each))

    def full(x: Any, shape: tuple[int, ...]) -> Any:
        return (np if isinstance(x, np.ndarray) else jnp).broadcast_to(x, shape)

    pv, mass, divergence, smearing = (full(x, shape) for x in each[:-1])
    radius, length, entry = (full(x, shape + crystals[-1:]) for x in (radius, length, entry))
    return Beams(pv, mass, Course(radius, length, entry, divergence, smearing))


def grid_for(
    crystal: ThermalCrystal, beams: Beams, refinement: float, capacity: int | None = None
) -> Grid:
    """The smallest grid that holds the beams. If they are concrete and none does, raise."""
    if is_traced(refinement, capacity) or np.ndim(refinement):
        raise ValueError(
            "refinement and capacity set the grid's size, so each must be one static number."
        )
    refinement = float(checked("refinement", refinement, _REFINEMENT))
    if capacity is not None and not (isinstance(capacity, int | np.integer) and capacity >= 1):
        raise ValueError(f"capacity must be a positive integer or None, got {capacity!r}.")
    needs = None if is_traced(crystal, beams) else _largest_needs(crystal, beams, refinement)
    if needs is None or is_traced(needs):
        return choose_grid(crystal, refinement, int(capacity or _TRACED_CAPACITY))

    needs = jax.device_get(needs)
    for size in _CAPACITIES if capacity is None else [int(capacity)]:
        grid = choose_grid(crystal, refinement, size)
        if needs.met_by(grid) and grid.positions <= _MOST_POSITIONS:
            return grid
    raise ValueError(_shortfall(needs, grid, beams, capacity))


def _shortfall(needs: Needs, grid: Grid, beams: Beams, capacity: int | None) -> str:
    remedy = "Check the units, or use track_beam." if capacity is None else "Raise capacity."
    steps = STEPS_PER_BLOCK * BLOCKS_PER_LEG
    if not needs.legs <= grid.legs:
        return (
            f"The beam would need {steps * needs.legs:.3g} steps, over the limit of "
            f"{steps * grid.legs:,}, with length_m up to {np.max(beams.course.length_m):g} and "
            f"radius_m down to {np.min(beams.course.radius_m):g}. {remedy}"
        )
    if not needs.span <= grid.span:
        return (
            f"The bend, the scattering, divergence_rad and smearing_rad spread the beam over "
            f"{needs.span:,.0f} critical angles, past the limit of {grid.span:,.0f}. {remedy}"
        )
    return (
        f"The grid has {grid.positions:,} points in a period, and must have from "
        f"{math.ceil(needs.positions):,} to {_MOST_POSITIONS:,} for this u. "
        "Change u or refinement, or use track_beam."
    )


def _distribution(
    crystal: Crystal, beams: Beams, edges_rad: ArrayLike, refinement: float, capacity: int | None
) -> BeamDistribution:
    crystal, edges = checked_crystal(crystal), checked_edges(edges_rad)
    return solve(grid_for(crystal, beams, refinement, capacity), crystal, beams, edges)


@partial(jax.jit, static_argnums=0)
def solve(grid: Grid, crystal: ThermalCrystal, beams: Beams, edges: Array) -> BeamDistribution:
    def one(beam: Beams) -> BeamDistribution:
        medium = find_medium(crystal, beam.pv_gev, beam.mass_gev)
        profile, *shares = follow_course(grid, medium, beam.course)
        return BeamDistribution(profile.between(as_float(edges)), *shares)

    shape = beams.pv_gev.shape
    if not shape:
        return one(jax.tree.map(as_float, beams))
    # One beam at a time, each with its own number of steps. Memory is then one beam's, even for
    # a gradient.
    results = lax.map(jax.checkpoint(one, prevent_cse=False), _flat(beams))
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)


@partial(jax.jit, static_argnums=2)
def _largest_needs(crystal: ThermalCrystal, beams: Beams, refinement: float) -> Needs:
    def one(beam: Beams) -> Needs:
        medium = find_medium(crystal, beam.pv_gev, beam.mass_gev)
        return find_needs(medium, beam.course, refinement)

    return jax.tree.map(lambda x: x.max(initial=0), jax.vmap(one)(_flat(beams)))


def _flat(beams: Beams) -> Beams:
    rank, size = beams.pv_gev.ndim, beams.pv_gev.size
    return jax.tree.map(lambda x: as_float(x).reshape(size, *x.shape[rank:]), beams)
