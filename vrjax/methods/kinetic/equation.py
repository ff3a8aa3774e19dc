"""The kinetic equation of a beam in one crystal, in the units of `Medium`:

    ∂f/∂t = −a·∂f/∂x − (curvature − U′(x))·∂f/∂a + Σ n(x)·(collision kernel ∗ f − rate·f)

The first term is the *drift*, which is diagonal in (kₓ, a). The force and the soft collisions are
the *kick*, which is diagonal in (x, kₐ). So a step is two products between Fourier transforms.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vrjax.methods.kinetic.grid import STEPS_PER_BLOCK, middle, widened
from vrjax.methods.kinetic.operators import Exchange, Operators


class State(NamedTuple):
    window: Array  # the probability of each (x, angle)
    outer: Array  # that of each w
    exposure: Array  # summed over the blocks so far


def advance(operators: Operators, state: State) -> State:
    """One block of steps."""
    window, occupancy = _between_the_planes(operators, state.window)
    exposure = jnp.sum(occupancy * operators.nuclei) + jnp.sum(state.outer * operators.outer_nuclei)

    struck = jnp.dot(operators.hard_chance, window, precision="highest")
    window *= 1 - operators.hard_chance.sum(0)[:, None]
    outer = _far_from_the_planes(operators, state.outer, struck)

    return State(*_exchanged(operators.exchange, window, outer), state.exposure + exposure)


def _between_the_planes(operators: Operators, window: Array) -> tuple[Array, Array]:
    """The window after the block's leapfrog steps, and its mean probability at each x."""

    def drift(window: Array, factor: Array) -> Array:
        return jnp.fft.irfft(jnp.fft.rfft(window.T) * factor).T

    def kick_and_drift(window: Array, is_last: Array) -> tuple[Array, Array]:
        spectrum = jnp.fft.rfft(window)
        kicked, by_position = jnp.fft.irfft(spectrum * operators.kick), spectrum[:, 0].real
        return drift(kicked, jnp.where(is_last, operators.half_drift, operators.drift)), by_position

    is_last = jnp.arange(STEPS_PER_BLOCK) == STEPS_PER_BLOCK - 1
    window, by_position = lax.scan(kick_and_drift, drift(window, operators.half_drift), is_last)
    return window, by_position.mean(0)


def _far_from_the_planes(operators: Operators, outer: Array, struck: Array) -> Array:
    """The outer array, turned and scattered, with what each target has `struck` from the window."""
    gain = jnp.sum(jnp.fft.rfft(widened(struck, outer.size)) * operators.hard_landing, axis=0)
    return jnp.fft.irfft(jnp.fft.rfft(outer) * operators.outer_motion + gain)


def _exchanged(exchange: Exchange, window: Array, outer: Array) -> tuple[Array, Array]:
    """Orbits that have left the planes' reach go to the outer array, and those in it come back."""
    near = middle(outer, window.shape[1])
    leaving = window * exchange.leaving
    entering, landing = near * exchange.entering, near[None] * exchange.landing
    window += exchange.orbits.spread(entering) + landing - leaving
    outer += widened(exchange.orbits.collect(leaving) - entering - landing.sum(0), outer.size)
    return window, outer
