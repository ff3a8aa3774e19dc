"""A vector of particles from the entry face to the plane z = length."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.matter.ionisation import ionisation
from vrjax.matter.medium import Medium, find_medium
from vrjax.matter.nuclear import nuclear_collisions
from vrjax.methods.tracking.leaps import free_paths, leap
from vrjax.methods.tracking.plan import Plan, Rays, make_plan
from vrjax.methods.tracking.random import draw, draw_many, normal, start_streams, uniform
from vrjax.methods.tracking.rounds import LANES, Job, work_off
from vrjax.methods.tracking.state import Motion, State, curvature_at, must_leap, must_step
from vrjax.methods.tracking.steps import take_steps
from vrjax.methods.tracking.tables import Tables, look_up, tabulate
from vrjax.numerics.arguments import nan_unless
from vrjax.numerics.schedule import in_chunks, kernel_boundary, skip_unless
from vrjax.potentials.lattices import ELEMENTS
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal

# Beyond this, float32 no longer tells the two ends of a block apart.
MOST_STEPS = 10**8

_NO_FACE = 1e18  # periods
_BARRIERS = np.arange(256, dtype=np.float32) / 256  # where the highest is looked for
_LARGEST_LOSSES = 8  # which are drawn singly


class Outcome(NamedTuple):
    """What the crystal did to each particle. For one that was not sent, all are zero."""

    deflection_rad: Any  # positive against the bend
    offset_m: Any  # from the incoming line, likewise
    sideways_rad: Any
    sideways_m: Any
    momentum_lost: Any  # as a share
    path_m: Any
    short_m: Any  # How far before z = length it was absorbed.
    nuclear_exposure: Any
    channeled: Any
    absorbed: Any
    steps: Any  # that it would take without leaps


def cross(crystal: BentCrystal, charge: Array, seed: Array, rays: Rays) -> Outcome:
    """`crystal` gives the atoms and the force, and `rays` its shape. An impossible ray is NaN."""
    seed, rays = kernel_boundary((seed, rays))
    beam = Beam(charge=charge, mass_gev=rays.mass_gev, momentum_gev=rays.momentum_gev)
    beam = kernel_boundary(beam)
    return cross_medium(crystal, beam, find_medium(crystal, beam), seed, rays)


def cross_medium(
    crystal: BentCrystal, beam: Beam, medium: Medium, seed: Array, rays: Rays
) -> Outcome:
    medium = kernel_boundary(medium)
    tables = tabulate(medium, ELEMENTS[crystal.material].atomic_number)
    peaks = tuple(n.max() for n in tables.densities(jnp.arange(tables.force.size)))
    tables, peaks = kernel_boundary((tables, peaks))
    plan = make_plan(medium, peaks, nuclear_collisions(crystal.lattice, beam), rays)
    start = _start(medium, seed, rays)
    numbers = jax.tree.leaves((plan, start.speed, start.gaps))
    steps = plan.steps
    valid = functools.reduce(jnp.logical_and, map(jnp.isfinite, numbers), steps <= MOST_STEPS)
    plan = plan._replace(length=jnp.where(valid & rays.sent, plan.length, 0))

    jobs = (
        Job(must_leap, functools.partial(leap, tables)),
        Job(must_step, functools.partial(take_steps, tables)),
    )
    end = work_off(jobs, plan, start)

    unit_m, unit_rad = medium.unit_length, medium.critical_angle
    # Without this, the rounding of the two units would show in a path through the whole length.
    path_m = rays.length_m * jnp.where(end.path > 0, jnp.minimum(end.path / plan.length, 1), 0)
    lost = _ionisation_share(crystal, beam, end, path_m, end.columns[1] * unit_m)
    at_entry = tables.densities(tables.node(start.x))[0] * (rays.sent & start.inside)
    absorbed = end.absorbed | (lost >= 1)
    has_entered = rays.sent & (start.inside | (end.path > 0))

    def reported(value: Array) -> Array:
        return jnp.where(rays.sent, nan_unless(valid, value), 0).astype(jnp.float32)

    return Outcome(
        deflection_rad=reported(end.across.angle * unit_rad),
        offset_m=reported(end.across.offset * unit_rad * unit_m),
        sideways_rad=reported(end.sideways.angle * unit_rad),
        sideways_m=reported(end.sideways.offset * unit_rad * unit_m),
        momentum_lost=reported(lost + end.momentum_lost * (1 - lost)),
        path_m=reported(path_m),
        short_m=reported((plan.length - end.depth) * unit_m),
        nuclear_exposure=reported(jnp.where(end.path > 0, end.columns[0] / end.path, at_entry)),
        channeled=_is_trapped(tables, plan, end, valid & has_entered & ~absorbed),
        absorbed=absorbed,
        steps=jnp.where(rays.sent, steps, 0),
    )


def _start(medium: Medium, seed: Array, rays: Rays) -> State:
    stream, (place, wait) = draw(start_streams(seed, rays.number), 2)
    speed = (-rays.entry_angle_rad / medium.critical_angle).astype(jnp.float32)
    period_m, zero = medium.unit_length * medium.critical_angle, jnp.zeros_like(speed)
    gaps = (jnp.clip(gap / period_m, -_NO_FACE, _NO_FACE) for gap in rays.gaps_m)
    return State(
        depth=zero,
        x=uniform(place),
        speed=speed,
        across=Motion(zero, zero),
        sideways=Motion(zero, zero),
        gaps=tuple(gap.astype(jnp.float32) for gap in gaps),
        path=zero,
        columns=(zero, zero),
        last_depth=zero,
        last_speed=speed,
        free_paths=free_paths(wait),
        absorbed=jnp.zeros_like(rays.sent),
        momentum_lost=zero,
        stream=stream,
    )


def _ionisation_share(
    crystal: BentCrystal, beam: Beam, end: State, path_m: Array, electron_path_m: Array
) -> Array:
    """Of the momentum. It is 1 for a particle that stops."""
    words = kernel_boundary(draw_many(end.stream, 2 * _LARGEST_LOSSES + 1)[1])
    draws = uniform(words[1:]).reshape(2, _LARGEST_LOSSES, -1)
    loss = ionisation(crystal.lattice, beam).draw(path_m, electron_path_m, draws, normal(words[0]))
    p, energy = beam.momentum_gev, beam.energy_gev
    of_square = jnp.where(loss < energy, jnp.minimum(loss / p * (2 * energy - loss) / p, 1), 1)
    return of_square / (1 + jnp.sqrt(1 - of_square))


def _is_trapped(tables: Tables, plan: Plan, state: State, asked: Array) -> Array:
    """Whether the transverse energy was below the highest barrier further out, when it left."""
    nodes, node = tables.energy.size, tables.node(state.x)
    past_node = state.x - jnp.round(state.x * nodes) / nodes
    here = look_up(tables.energy, node) - look_up(tables.force, node) * past_node
    energy = jnp.where(asked, state.last_speed**2 / 2 + here, jnp.inf)
    barriers = tables.energy[:: nodes // _BARRIERS.size]

    def is_below(energy: Array, x: Array, curvature: Array) -> Array:
        def search() -> Array:
            ahead = _BARRIERS[None] - x[:, None]
            return energy < (barriers[None] - curvature[:, None] * (ahead + (ahead < 0))).max(1)

        return skip_unless(energy.min() < barriers.max(), search, lambda: jnp.zeros(x.shape, bool))

    curvature = curvature_at(plan, state.last_depth)
    return in_chunks(is_below, energy, state.x, curvature, cpu=LANES, gpu=energy.size)
