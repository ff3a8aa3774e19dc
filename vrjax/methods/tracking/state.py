"""Particles on their way, and the geometry that steps and leaps share. All angles are small."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from vrjax.methods.tracking.plan import Plan
from vrjax.methods.tracking.random import Stream
from vrjax.numerics.quadrature import gauss_legendre
from vrjax.setup.bend import relative_curvature


class Motion(NamedTuple):
    """What the crystal has added to a straight flight, in one direction."""

    angle: Array
    offset: Array

    def then(self, length: Array, added: "Motion") -> "Motion":
        return Motion(self.angle + added.angle, self.offset + length * self.angle + added.offset)


class State(NamedTuple):
    """In float32. Sums that could be had from each other are kept apart, for their digits."""

    depth: Array
    x: Array  # within the period
    speed: Array  # The angle to the planes.
    across: Motion
    sideways: Motion
    gaps: tuple[Array, ...]
    path: Array
    columns: tuple[Array, ...]  # ∫ density over the depth, of nuclei and of electrons
    last_depth: Array  # These two are from when it was last in the crystal.
    last_speed: Array
    free_paths: Array  # that are left until the next nuclear collision
    absorbed: Array
    momentum_lost: Array  # as a share, by diffraction
    stream: Stream

    @property
    def nearest_gap(self) -> Array:
        return functools.reduce(jnp.minimum, self.gaps)

    @property
    def inside(self) -> Array:
        return self.nearest_gap >= 0


def must_step(plan: Plan, state: State) -> Array:
    """Whether it is where the planes matter, with no nuclear collision due."""
    near = state.inside & (abs(state.speed) < plan.switch)
    return near & (state.depth < plan.length) & (state.free_paths > 0) & ~state.absorbed


def must_leap(plan: Plan, state: State) -> Array:
    unfinished = (state.depth < plan.length) | (state.free_paths <= 0)
    return unfinished & ~state.absorbed & ~must_step(plan, state)


def curvature_at(plan: Plan, depth: Array) -> Array:
    return plan.curvature * relative_curvature(
        plan.profile, depth / jnp.maximum(plan.length, 1e-20)
    )


def bending(plan: Plan, depth: Array, length: Array) -> Motion:
    """How a straight line leaves the planes over the next `length`. The quadrature is exact."""
    angle = offset = jnp.zeros_like(depth)
    for node, weight in zip(*gauss_legendre((len(plan.profile) + 3) // 2), strict=True):
        part = float(weight) * length * curvature_at(plan, depth + float(node) * length)
        angle, offset = angle + part, offset + float(1 - node) * length * part
    return Motion(angle, offset)


def to_next_face(plan: Plan, state: State) -> Array:
    """How far a straight flight surely stays on its side of each face. Exact in an even bend."""
    inwards, upwards = plan.miscut - state.speed, plan.y_slope + state.sideways.angle
    least, most = plan.curvatures
    zero = jnp.zeros_like(least)
    # For each face: the gap's slope, and bounds on its second derivative.
    sides = [(inwards, -most, -least), (-inwards, least, most)]
    faces = [*sides, (upwards, zero, zero), (-upwards, zero, zero)]
    gap, (slope, low, high) = jnp.stack(state.gaps), map(jnp.stack, zip(*faces, strict=True))
    slope, curve = jnp.where(gap >= 0, slope, -slope), jnp.where(gap >= 0, low, -high)

    discriminant = slope**2 - 2 * curve * abs(gap)
    both = jnp.sqrt(jnp.maximum(discriminant, 0)) + abs(slope)
    meets = jnp.where(slope < 0, discriminant >= 0, curve < 0)
    root = jnp.where(slope < 0, 2 * abs(gap), both) / jnp.where(slope < 0, both, -curve)
    return functools.reduce(jnp.minimum, jnp.where(meets, root, jnp.inf))


def advanced(
    plan: Plan,
    state: State,
    depth: Array,
    across: Motion,
    sideways: Motion,
    columns: tuple[Array, ...],
) -> State:
    """At `depth`, given what the crystal did on the way. That leaves x to the caller."""
    length = depth - state.depth
    bend = bending(plan, state.depth, length)
    speed = state.speed + bend.angle + across.angle
    inwards = length * (plan.miscut - state.speed) - bend.offset - across.offset
    upwards = length * (plan.y_slope + state.sideways.angle) + sideways.offset
    moves = inwards, -inwards, upwards, -upwards
    return state._replace(
        depth=depth,
        speed=speed,
        across=state.across.then(length, across),
        sideways=state.sideways.then(length, sideways),
        gaps=tuple(gap + move for gap, move in zip(state.gaps, moves, strict=True)),
        path=state.path + jnp.where(state.inside, length, 0),
        columns=tuple(old + new for old, new in zip(state.columns, columns, strict=True)),
        last_depth=jnp.where(state.inside, depth, state.last_depth),
        last_speed=jnp.where(state.inside, speed, state.last_speed),
        free_paths=state.free_paths - plan.nuclear.total * columns[0],
    )


def dot(weights: tuple[Array, ...], values: tuple[Array, ...]) -> Array:
    """The sum over nuclei and electrons."""
    return weights[0] * values[0] + weights[1] * values[1]
