"""A beam through one crystal: in at a face, block after block, and out.

These are three programs, since only the steps are worth the time that optimising takes.
"""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from vrjax.methods.kinetic.course import Stage
from vrjax.methods.kinetic.equation import State, advance
from vrjax.methods.kinetic.faces import FACE_WINDOWS, enter, felt_potential, leave, trapped
from vrjax.methods.kinetic.grid import BLOCKS_PER_LEG, Grid
from vrjax.methods.kinetic.operators import Operators, find_operators
from vrjax.methods.kinetic.orbits import Orbits, find_orbits
from vrjax.methods.kinetic.ripple import Approach, Ripple, Source, find_ripple, forgetting
from vrjax.numerics.arguments import as_float
from vrjax.numerics.loops import bounded_loop
from vrjax.numerics.programs import brief_program, program
from vrjax.numerics.schedule import largest_in_batch
from vrjax.setup.bend import relative_curvature, share_of_bend

_BRIEFEST = 1e-6  # The least time in which a surplus of variance is taken back.


class Crossed(NamedTuple):
    probability: Array  # of each angle of the outer array, at the exit
    channeled: Array
    nuclear_exposure: Array
    total: Array  # The sum by which the first two were divided: 1 but for rounding.


class _Blocks(NamedTuple):
    """All that the steps need."""

    operators: Operators
    ripple: Ripple
    legs: Array
    bend: Array
    profile: Array


def cross_crystal(grid: Grid, stage: Stage, probability: Array, source: Source) -> Crossed:
    """Carry a beam that is even in x, with `probability` on the outer array's angles."""
    blocks, state, faces = _enter(stage, probability, source, grid=grid)
    return _leave(stage, _step(blocks, state, grid=grid), faces, blocks.legs, grid=grid)


@brief_program
def _enter(
    stage: Stage, probability: Array, source: Source, *, grid: Grid
) -> tuple[_Blocks, State, Orbits]:
    medium, curvature, profile, time, _ = stage
    legs = stage.legs(grid.refinement)
    duration = time / (legs * BLOCKS_PER_LEG)

    felt = felt_potential(grid, medium, time)
    faces, orbits = (find_orbits(grid, felt, curvature, size) for size in (FACE_WINDOWS, 1))
    surplus = source.excess / jnp.maximum(time, _BRIEFEST)
    operators, damping = find_operators(grid, medium, curvature, duration, orbits, surplus)

    at_entry = curvature * relative_curvature(list(profile), 0.0)
    source = forgetting(source, curvature, profile)
    approach = Approach(source, medium.potential_at(grid.x), at_entry, damping, faces, orbits)
    ripple = find_ripple(grid, approach, duration, legs * BLOCKS_PER_LEG)
    operators, ripple, state = _working(grid, (operators, ripple, enter(grid, faces, probability)))
    return _Blocks(operators, ripple, legs, curvature * time, profile), state, faces


@program
def _step(blocks: _Blocks, state: State, *, grid: Grid) -> State:
    count = jnp.where(blocks.legs <= grid.legs, blocks.legs, 0).astype(jnp.int32)
    return _legs((blocks, state), grid, largest_in_batch(count))


@brief_program
def _leave(stage: Stage, state: State, faces: Orbits, legs: Array, *, grid: Grid) -> Crossed:
    state = jax.tree.map(as_float, state)
    probability = leave(faces, state)
    total = probability.sum()
    at_exit = stage.curvature * relative_curvature(list(stage.profile), 1.0)
    channeled = jnp.sum(state.window * trapped(grid, stage.medium, at_exit))
    exposure = state.exposure / (legs * BLOCKS_PER_LEG)
    return Crossed(probability / total, channeled / total, exposure, total)


def _block(grid: Grid, blocks: _Blocks, number: Array, state: State) -> State:
    operators, ripple, legs, bend, profile = blocks
    if profile.size:
        count = legs * BLOCKS_PER_LEG
        start, end = (share_of_bend(list(profile), n / count) for n in (number, number + 1))
        operators = operators.turned(grid, bend * (end - start - 1 / count))
    return advance(operators, state._replace(window=state.window + ripple.before(number)))


def _leg(grid: Grid, blocks: _Blocks, number: Array, state: State) -> State:
    """Under `vmap`, a beam that has left its crystal waits for the others."""

    def block(index: Array, state: State) -> State:
        return _block(grid, blocks, number * BLOCKS_PER_LEG + index, state)

    later = lax.fori_loop(0, BLOCKS_PER_LEG, block, state)
    return jax.tree.map(lambda new, old: jnp.where(number < blocks.legs, new, old), later, state)


@eqx.filter_custom_jvp
def _legs(given: tuple[_Blocks, State], grid: Grid, count: Array) -> State:
    """Only a derivative needs a loop of fixed length, whose spare legs a GPU would wait for."""
    return lax.fori_loop(0, count, partial(_leg, grid, given[0]), given[1])


@_legs.def_jvp
def _(primals: Any, tangents: Any) -> Any:
    given, grid, count = primals

    def bounded(given: tuple[_Blocks, State]) -> State:
        return bounded_loop(partial(_leg, grid, given[0]), given[1], count, grid.legs)

    return eqx.filter_jvp(bounded, (given,), tangents[:1])


def _working(grid: Grid, tree: Any) -> Any:
    """In the precision of the steps. In float32, rounding leaves errors of about 1e-5."""
    kinds = {"f": jnp.float32, "c": jnp.complex64} if grid.single else {}
    return jax.tree.map(lambda x: x.astype(kinds.get(x.dtype.kind, x.dtype)), tree)
