"""The kinetic equation of a beam in one crystal, in the units of `medium`:

    ∂f/∂t = −a·∂f/∂x − (bend − U′(x))·∂f/∂a + Σ n(x)·(collision kernel ∗ f − rate·f)

The first term is diagonal in (kₓ, a) and the others are in (x, kₐ), so a step is two products
between Fourier transforms.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.methods.kinetic.bins import running_maximum
from vrjax.methods.kinetic.grid import (
    BLOCKS_PER_LEG,
    ENTERING,
    LEAVING,
    NEAR_BARRIERS,
    STEPS_PER_BLOCK,
    Grid,
    middle,
    rise,
    widened,
)
from vrjax.methods.kinetic.medium import Medium
from vrjax.methods.kinetic.orbits import Orbits, find_orbits
from vrjax.methods.kinetic.ripple import Approach, Source, find_ripple
from vrjax.numerics.arguments import as_float
from vrjax.numerics.loops import bounded_loop

# The faces shift the angle by U/angle, which is followed over this many windows.
_FACE_WINDOWS = 5
_FADING = 13  # 2π·angle/√2, which is how fast the faces' shifts part, at a typical outer angle
# The most that one block may turn the planes, and the chance of a hard collision in it.
_BLOCK_TURN, _BLOCK_CHANCE = 0.35, 0.3
_FILTER_RATE, _FILTER_ORDER = 150, 16


class Passage(NamedTuple):
    probability: Array  # of each angle of the outer array, at the exit
    channeled: Array
    nuclear_exposure: Array


class _State(NamedTuple):
    window: Array  # the probability of each (x, angle)
    outer: Array  # that of each w
    exposure: Array  # summed over the blocks so far


class _Block(NamedTuple):
    """The tables that advance the state by one block."""

    kick: Array  # The force and the soft collisions, in (x, kₐ).
    drift: Array  # in (a, kₓ)
    half_drift: Array
    outer_motion: Array  # The bend and all collisions, in kₐ.
    hard_chance: Array  # for each target and x
    hard_landing: Array  # for each target, in kₐ
    orbits: Orbits
    leaving: Array  # at each (x, angle)
    entering: Array  # at each w, for orbits that clear the barriers
    landing: Array  # at each (x, angle), for those that may not
    nuclei: Array  # their density at each x
    outer_nuclei: Array  # that along each orbit


def legs_needed(medium: Medium, bend: Array, time: Array, refinement: float) -> Array:
    """As a float. A step is the time in which θc crosses one u, unless a block must be shorter."""
    rate = jnp.maximum(1 / medium.thermal_width, 25) / STEPS_PER_BLOCK
    rate = jnp.maximum(rate, bend / _BLOCK_TURN)
    rate = jnp.maximum(rate, medium.highest_hard_rate / _BLOCK_CHANCE)
    return lax.stop_gradient(jnp.floor(refinement * rate * time / BLOCKS_PER_LEG) + 1)


def cross_crystal(
    grid: Grid, medium: Medium, bend: Array, time: Array, probability: Array, source: Source
) -> Passage:
    """Carry a beam that is uniform in x, with `probability` on the outer array's angles.

    The grid may have needed a beam wider than the true one. Scattering in the outer array is then
    reduced to take back the `source`'s excess of variance.
    """
    legs = legs_needed(medium, bend, time, grid.refinement)
    blocks = legs * BLOCKS_PER_LEG
    block, damping = _tables(grid, medium, bend, time / blocks, source.excess, time)
    faces = find_orbits(grid, _felt(grid, medium, time), bend, _FACE_WINDOWS * grid.angles)
    approach = Approach(source, medium.potential_at(grid.x), bend, damping, faces, block.orbits)
    block, ripple = _working(grid, (block, find_ripple(grid, approach, time / blocks, blocks)))
    count = jnp.where(legs <= grid.legs, legs, 0).astype(jnp.int32)

    def leg(number: Array, state: _State) -> _State:
        def advance(index: Array, state: _State) -> _State:
            window = state.window + ripple.before(number * BLOCKS_PER_LEG + index)
            return _advance(block, state._replace(window=window))

        later = lax.fori_loop(0, BLOCKS_PER_LEG, advance, state)
        return jax.tree.map(lambda new, old: jnp.where(number < count, new, old), later, state)

    state = _working(grid, _enter(grid, faces, probability))
    window, outer, exposure = map(as_float, bounded_loop(leg, state, count, grid.legs))
    probability = _exit(faces, window, outer)
    total = probability.sum()  # 1 but for rounding
    return Passage(
        probability / total,
        jnp.sum(window * _trapped(grid, medium, bend)) / total,
        exposure / blocks,
    )


def _advance(block: _Block, state: _State) -> _State:
    window, outer, exposure = state

    def drift(window: Array, factor: Array) -> Array:
        return jnp.fft.irfft(jnp.fft.rfft(window.T) * factor).T

    def step(window: Array, factor: Array) -> tuple[Array, Array]:
        spectrum = jnp.fft.rfft(drift(window, factor))
        return jnp.fft.irfft(spectrum * block.kick), spectrum[:, 0].real

    window, first = step(window, block.half_drift)
    window, rest = lax.scan(lambda w, _: step(w, block.drift), window, length=STEPS_PER_BLOCK - 1)
    window = drift(window, block.half_drift)
    by_position = (first + rest.sum(0)) / STEPS_PER_BLOCK
    exposure += jnp.sum(by_position * block.nuclei) + jnp.sum(outer * block.outer_nuclei)

    struck = jnp.dot(block.hard_chance, window, precision="highest")
    window *= 1 - block.hard_chance.sum(0)[:, None]
    gain = jnp.sum(jnp.fft.rfft(widened(struck, outer.size)) * block.hard_landing, axis=0)
    outer = jnp.fft.irfft(jnp.fft.rfft(outer) * block.outer_motion + gain)

    leaving = window * block.leaving
    near = middle(outer, window.shape[1])
    entering, landing = near * block.entering, near[None] * block.landing
    window += block.orbits.spread(entering) + landing - leaving
    outer += widened(block.orbits.collect(leaving) - entering - landing.sum(0), outer.size)
    return _State(window, outer, exposure)


def _tables(
    grid: Grid, medium: Medium, bend: Array, duration: Array, excess: Array, time: Array
) -> tuple[_Block, Array]:
    """With the rate at which collisions damp each wave number of the outer array."""
    dt = duration / STEPS_PER_BLOCK
    angle, k = grid.angle(grid.angles), grid.wave_number(grid.angles)
    k_outer = grid.wave_number(grid.outer_angles)
    k_x = 2 * jnp.pi * jnp.arange(grid.positions // 2 + 1, dtype=float)
    potential, densities = medium.potential_at(grid.x), medium.densities_at(grid.x)

    def filtered(k: Array) -> Array:
        """The rate at which filaments that the grid cannot hold are removed."""
        return _FILTER_RATE * grid.refinement * (k / k[-1]) ** _FILTER_ORDER

    # Takahashi and Imada's method takes the error of second order out of the leapfrog. It changes
    # the force, and a particle's true position lies a little apart from the computed one.
    force = bend - medium.potential_at(grid.x, 1)
    densities += dt**2 / 12 * force[None] * medium.densities_at(grid.x, 1)
    force *= 1 - dt**2 / 12 * medium.potential_at(grid.x, 2)
    damping = jnp.dot(densities.T, medium.soft_damping(k), precision="highest") + filtered(k)[None]

    hard = medium.hard_spectrum(grid)
    hard_rate = hard[:, :1]
    scattering = jnp.sum(medium.soft_damping(k_outer) + hard_rate - hard, axis=0)
    taken_back = excess * k_outer**2 / 2 / jnp.maximum(time, 1e-6)
    outer_damping = scattering - jnp.minimum(taken_back, 0.8 * scattering) + filtered(k_outer)

    orbits = find_orbits(grid, _felt(grid, medium, time), bend, grid.angles)
    clear = rise(angle, *NEAR_BARRIERS)
    # Only a hard collision puts a particle of the outer array so low, and it does so at an atom.
    sites = jnp.sum(hard_rate * densities, axis=0) + 1e-30
    w_outer = grid.angle(grid.outer_angles)
    half_drift = jnp.exp(-dt / 2 * (1j * angle[:, None] * k_x[None] + filtered(k_x)[None]))
    block = _Block(
        kick=jnp.exp(-dt * (1j * force[:, None] * k[None] + damping)),
        drift=half_drift**2,
        half_drift=half_drift,
        outer_motion=jnp.exp(-duration * (1j * bend * k_outer + outer_damping)),
        hard_chance=duration * hard_rate * densities,
        hard_landing=hard / jnp.maximum(hard_rate, 1e-30),
        orbits=orbits,
        leaving=rise(orbits.w, *LEAVING),
        entering=clear * (1 - rise(angle, *ENTERING)),
        landing=(sites / sites.sum())[:, None] * (1 - clear)[None],
        nuclei=densities[0],
        # A particle lingers where U is high.
        outer_nuclei=1 + jnp.mean(densities[0] * potential) / jnp.maximum(w_outer**2, 1),
    )
    return block, scattering


def _felt(grid: Grid, medium: Medium, time: Array) -> Array:
    """U, faded in a crystal so thin that a particle leaves at the x where it came in.

    The shifts at its two faces then cancel, which the outer array, having no x, cannot know.
    """
    return medium.potential_at(grid.x) * jnp.tanh(_FADING * time)


def _enter(grid: Grid, faces: Orbits, probability: Array) -> _State:
    near = middle(probability, faces.occupancy.size)
    density = near[None] / grid.positions
    leaving = density * rise(faces.w, *LEAVING)
    outer = probability + widened(faces.collect(leaving) - near, probability.size)
    return _State(middle(density - leaving, grid.angles), outer, jnp.zeros_like(outer[0]))


def _exit(faces: Orbits, window: Array, outer: Array) -> Array:
    near = middle(outer, faces.occupancy.size)
    outer += widened(faces.spread(near).sum(0) - near, outer.size)
    return outer + widened(window.sum(0), outer.size)


def _trapped(grid: Grid, medium: Medium, bend: Array) -> Array:
    """The share of each cell of the window that lies below the highest W to its right."""
    parts = 8
    x = (np.arange(grid.positions * parts) - (parts - 1) / 2) / (grid.positions * parts)
    tilted = medium.potential_at(x) - bend * as_float(x)
    ahead = jnp.concatenate([tilted, tilted - bend])
    depth = (running_maximum(ahead[::-1])[::-1] - ahead)[: x.size]
    # √(2·depth), rounded off at the well's ends so that its derivative is bounded.
    widest = 2 * depth / jnp.sqrt(2 * depth + (grid.spacing / 2) ** 2)
    inside = (widest[:, None] - abs(grid.angle(grid.angles))[None]) / grid.spacing + 0.5
    return jnp.clip(inside, 0, 1).reshape(grid.positions, parts, -1).mean(1)


def _working(grid: Grid, tree: Any) -> Any:
    """In the precision of the steps. In float32, rounding leaves errors of about 1e-5."""
    kinds = {"f": jnp.float32, "c": jnp.complex64} if grid.single else {}
    return jax.tree.map(lambda x: x.astype(kinds.get(x.dtype.kind, x.dtype)), tree)
