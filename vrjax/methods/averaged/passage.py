"""A Gaussian beam through a crystal, by the master equation."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf

from vrjax.matter.collisions import Law
from vrjax.methods.averaged import levels
from vrjax.methods.averaged.collisions import core_variance
from vrjax.methods.averaged.levels import FREE_ANGLES, SIDES, VERTEX
from vrjax.methods.averaged.linear import contract, evolve
from vrjax.methods.averaged.master import Master
from vrjax.numerics.arguments import as_float

_STEPS = 10
# A beam is brought up in closed form until its core is this many θc, and rms, from the planes.
_NEAR, _CLEAR = 0.9, 2.3
# A narrower beam would show the steps of Q and the cells: in θc, and over a cell's width.
_NARROWEST, _BLUR = 0.03, np.where(np.arange(levels.CELLS) < VERTEX, 0.3, 0.42)
_SETTLING = 0.3  # The time in which particles that enter evenly spread over their orbits.
_INSTANT = 1e-9


class Shares(NamedTuple):
    channeled: Array
    nuclear_exposure: Array
    absorbed: Array


def cross(
    master: Master, laws: Law, absorption: Array, time: Array, entry: Array, divergence: Array
) -> Shares:
    """All in the medium's units. `absorption` is the rate in amorphous matter."""
    time = time + _INSTANT
    flight = _free_flight(master.curvature, laws, time, entry, divergence)
    angle, rest = master.curvature * flight - entry, time - flight
    variance = divergence**2 + flight * core_variance(laws, flight).sum()
    start, trapped = _populate(master, angle, variance)

    # What lies beyond the furthest approaching level comes in later, as the planes turn.
    times = rest * as_float(np.arange(_STEPS + 1) / _STEPS)
    inner, outer = as_float(FREE_ANGLES[-2:])
    face, blur = _faces(inner, outer, _BLUR[-1])
    arrived = _within(face, blur, -angle - master.curvature * times, variance)

    # Two more states hold the excess of nuclei met so far, and the source.
    size, first = len(start), levels.states(len(master.wells.sills))[0, 0, -2]
    step = jnp.pad(rest / _STEPS * master.rates, (0, 2)).at[first, -1].set(1)
    step = step.at[size, :size].set((master.density - 1) / _STEPS)
    # The share and the exposure count the particles that the strong force would take.
    loss = jnp.stack([0 * absorption, absorption])[:, None]
    ends = evolve(
        step,
        jnp.pad(start, (0, 2))[None] * jnp.exp(-loss * flight),
        (jnp.diff(arrived)[None] * jnp.exp(-loss * (flight + times[None, :-1]))).T,
        loss * rest / _STEPS * jnp.append(master.density, jnp.ones(2))[None],
    )
    settled = -jnp.expm1(-((time / _SETTLING) ** 2))
    on_the_way = _excess_far_off(master) * flight / (jnp.maximum(entry * -angle, _NEAR**2))
    excess = settled * (
        rest * ends[:, -2] + on_the_way * jnp.array([1, jnp.exp(-absorption * time)])
    )
    # The levels blur the barrier, which shows only until particles near it have moved on.
    blurred = (trapped - contract("i,i->", start, master.trapped)) * (1 - settled)
    return Shares(
        channeled=jnp.clip(contract("i,i->", ends[0, :-2], master.trapped) + blurred, 0, 1),
        nuclear_exposure=1 + excess[0] / time,
        absorbed=jnp.clip(absorption * excess[1] - jnp.expm1(-absorption * time), 0, 1),
    )


def _free_flight(
    curvature: Array, laws: Law, time: Array, entry: Array, divergence: Array
) -> Array:
    """For how long the beam stays clear of the planes' direction, as it turns and spreads."""
    gap = jnp.maximum(entry - _NEAR - _CLEAR * divergence, 0)
    gap = gap**2 / (gap + 0.2)  # so that the flight sets in smoothly
    rate = core_variance(laws, jnp.maximum(time, 1)).sum()
    # The rms grows by `widening` in that time, where curvature·time + _CLEAR·widening = gap.
    linear = 2 * curvature * divergence / rate + _CLEAR
    widening = 2 * gap / (linear + jnp.sqrt(linear**2 + 4 * curvature * gap / rate))
    return jnp.minimum(widening * (widening + 2 * divergence) / rate, time)


def _excess_far_off(master: Master) -> Array:
    """Far from the planes' direction, the density along a path is 1 plus this over a²."""
    lengths, nuclei, _ = master.wells.weights.sum(1)[:, :-1]
    return master.wells.depth * contract("i,i->", lengths - nuclei, as_float(levels.DEPTHS))


def _populate(master: Master, angle: Array, variance: Array) -> tuple[Array, Array]:
    """The states of a beam that enters evenly in x, and the share of it that is trapped."""
    depth, lengths = master.wells.depth, master.wells.weights[0]
    angles, reached = levels.angles(depth, master.margin, levels.SUBDIVISION)
    low, high = angles[:, :-1], jnp.where(reached[:, 1:], angles[:, 1:], 1)
    part = (high**2 - low**2) / (2 * jnp.diff(levels.energies(depth, master.margin))[None])
    face, blur = _faces(low, high, _BLUR[None])
    sides = as_float(SIDES)[:, None, None] * angle
    within = _within(face[None], blur[None], sides, variance)
    within *= jnp.where(reached[:, 1:], part, 0)[None]
    start = levels.into_states(contract("wq,sqc->wsc", lengths, within))

    on_barrier = angles[None, :-1, levels.TRAPPED]
    trapped = _within(on_barrier, 0.0, sides[..., 0], variance).sum(0)
    return start, contract("i,i->", lengths.sum(0)[:-1], trapped)


def _faces(low: Array, high: Array, blur: np.ndarray) -> tuple[Array, Array]:
    """The |a| at which a cell passes from one level to the next, and over what rms."""
    return (low + high) / 2, as_float(blur) * (high - low)


def _within(face: Array, blur: Array | float, angle: Array, variance: Array) -> Array:
    """The share of a beam about `angle` that lies below `face`, less one half."""
    width = jnp.sqrt(jnp.sqrt(variance**2 + blur**4 + _NARROWEST**4))
    return erf((face - angle) / (math.sqrt(2) * width)) / 2
