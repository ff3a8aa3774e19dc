"""A fan of narrow beams through one crystal, for its response to every entry angle.

The beams share one set of tables. Each steps only from where it comes near the planes' direction:
until then it is only turned and scattered, which is one product. There is no reverse derivative.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.methods.kinetic.bins import Cumulative, accumulate
from vrjax.methods.kinetic.course import Stage
from vrjax.methods.kinetic.equation import State, advance
from vrjax.methods.kinetic.faces import FACE_WINDOWS, enter, felt_potential, leave
from vrjax.methods.kinetic.grid import (
    BLOCKS_PER_LEG,
    NEAR_BARRIERS,
    WINDOW,
    Grid,
    damped_wave,
    rise,
)
from vrjax.methods.kinetic.operators import find_operators
from vrjax.methods.kinetic.orbits import Orbits, find_orbits
from vrjax.setup.bend import share_of_bend

_DEPTHS = np.linspace(0, 1, 129)
_FEWEST_BLOCKS = 8


def cross_fan(grid: Grid, stage: Stage, entries: Array, width: float) -> Cumulative:
    """The exit angles, from its own axis, of a Gaussian beam of this `width` at each entry angle.

    The steps are in float32. Each beam is averaged over the swing of its reflection.
    """
    medium, curvature, profile, time, _ = stage
    terms, turn = list(profile), curvature * time
    blocks = jnp.maximum(stage.legs(grid.refinement * BLOCKS_PER_LEG), _FEWEST_BLOCKS)
    potential = felt_potential(grid, medium, time)
    faces, orbits = (find_orbits(grid, potential, curvature, n) for n in (FACE_WINDOWS, 1))
    operators, damping = find_operators(grid, medium, curvature, time / blocks, orbits, 0 * time)
    operators = _in_float32(operators)
    angle, k = grid.angle(grid.outer_angles), grid.wave_number(grid.outer_angles)
    reach = WINDOW + 2 * jnp.sqrt(medium.diffusion * time)

    def block(number: Array, state: State) -> State:
        if not terms:
            return advance(operators, state)
        start, end = (share_of_bend(terms, n / blocks) for n in (number, number + 1))
        return advance(operators.turned(grid, turn * (end - start - 1 / blocks)), state)

    def cross(entry: Array) -> Cumulative:
        far = (grid.span - turn) / 2  # The outer array can show no planes that are further off.
        entry = jnp.clip(entry, -far, turn + far)
        from_axis = (angle + entry + grid.span / 2) % grid.span - grid.span / 2
        beam = jnp.exp(-((from_axis / width) ** 2) / 2)
        window, outer, exposure = enter(grid, faces, beam / beam.sum())

        too_far = (entry - turn * share_of_bend(terms, _DEPTHS) > reach) | (entry < -reach)
        # The last block hands the window what scattering has brought near, as `leave` needs.
        idle = jnp.minimum(jnp.floor(blocks * jnp.max(too_far * _DEPTHS)), blocks - 1)
        flight = damped_wave(
            idle / blocks * time * damping, turn * share_of_bend(terms, idle / blocks) * k
        )
        state = State(_averaged(orbits, window), _times(outer, flight), exposure)
        state = lax.fori_loop(idle.astype(int), blocks.astype(int), block, _in_float32(state))

        beam = leave(faces, jax.tree.map(lambda x: x.astype(float), state))
        beam = _times(beam / beam.sum(), damped_wave(0, k * (entry - turn / 2)))
        return accumulate(beam, angle[0] - turn / 2, jnp.asarray(grid.spacing))

    return lax.map(cross, entries)


def _averaged(orbits: Orbits, window: Array) -> Array:
    """With all that is yet to be reflected laid evenly along its orbits."""
    coming = window * rise(jnp.minimum(orbits.w, 0), *NEAR_BARRIERS)
    return window - coming + orbits.spread(orbits.collect(coming))


def _times(outer: Array, factor: Array) -> Array:
    return jnp.fft.irfft(jnp.fft.rfft(outer) * factor)


def _in_float32(tree: Any) -> Any:
    kinds = {"f": jnp.float32, "c": jnp.complex64}
    return jax.tree.map(lambda x: x.astype(kinds.get(x.dtype.kind, x.dtype)), tree)
