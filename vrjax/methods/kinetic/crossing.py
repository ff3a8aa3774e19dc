"""A beam through one crystal: in at a face, block after block, and out."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrjax.methods.kinetic.course import Stage
from vrjax.methods.kinetic.equation import State, advance
from vrjax.methods.kinetic.faces import FACE_WINDOWS, enter, felt_potential, leave, trapped
from vrjax.methods.kinetic.grid import BLOCKS_PER_LEG, Grid
from vrjax.methods.kinetic.operators import find_operators
from vrjax.methods.kinetic.orbits import find_orbits
from vrjax.methods.kinetic.ripple import Approach, Source, find_ripple, forgetting
from vrjax.numerics.arguments import as_float
from vrjax.numerics.loops import bounded_loop
from vrjax.setup.bend import relative_curvature, share_of_bend

_BRIEFEST = 1e-6  # The least time in which a surplus of variance is taken back.


class Crossed(NamedTuple):
    probability: Array  # of each angle of the outer array, at the exit
    channeled: Array
    nuclear_exposure: Array
    total: Array  # The sum by which the first two were divided: 1 but for rounding.


def cross_crystal(grid: Grid, stage: Stage, probability: Array, source: Source) -> Crossed:
    """Carry a beam that is even in x, with `probability` on the outer array's angles."""
    medium, curvature, profile, time, _ = stage
    terms, legs = list(profile), stage.legs(grid.refinement)
    blocks = legs * BLOCKS_PER_LEG
    duration = time / blocks

    faces = find_orbits(grid, felt_potential(grid, medium, time), curvature, FACE_WINDOWS)
    orbits = find_orbits(grid, felt_potential(grid, medium, time), curvature, 1)
    surplus = source.excess / jnp.maximum(time, _BRIEFEST)
    operators, damping = find_operators(grid, medium, curvature, duration, orbits, surplus)

    at_entry = curvature * relative_curvature(terms, 0.0)
    source = forgetting(source, curvature, profile) if terms else source
    approach = Approach(source, medium.potential_at(grid.x), at_entry, damping, faces, orbits)
    ripple = find_ripple(grid, approach, duration, blocks)
    operators, ripple = _working(grid, (operators, ripple))

    def block(number: Array, state: State) -> State:
        state = state._replace(window=state.window + ripple.before(number))
        if not terms:
            return advance(operators, state)
        start, end = (share_of_bend(terms, n / blocks) for n in (number, number + 1))
        return advance(operators.turned(grid, curvature * (time * (end - start) - duration)), state)

    count = jnp.where(legs <= grid.legs, legs, 0).astype(jnp.int32)

    def leg(number: Array, state: State) -> State:
        first = number * BLOCKS_PER_LEG
        later = lax.fori_loop(0, BLOCKS_PER_LEG, lambda i, now: block(first + i, now), state)
        return jax.tree.map(lambda new, old: jnp.where(number < count, new, old), later, state)

    state = _working(grid, enter(grid, faces, probability))
    state = jax.tree.map(as_float, bounded_loop(leg, state, count, grid.legs))
    probability = leave(faces, state)
    total = probability.sum()
    wells = trapped(grid, medium, curvature * relative_curvature(terms, 1.0))
    channeled = jnp.sum(state.window * wells)
    return Crossed(probability / total, channeled / total, state.exposure / blocks, total)


def _working(grid: Grid, tree: Any) -> Any:
    """In the precision of the steps. In float32, rounding leaves errors of about 1e-5."""
    kinds = {"f": jnp.float32, "c": jnp.complex64} if grid.single else {}
    return jax.tree.map(lambda x: x.astype(kinds.get(x.dtype.kind, x.dtype)), tree)
