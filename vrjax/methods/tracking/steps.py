"""One particle's way through the crystal, in float32 and in the units of its `Plan`.

It takes leapfrog steps. At every other one, the soft collisions give a kick of random sign, with
the variance that the local densities call for. Hard collisions are drawn singly, and act where
they happen: their tail decides dechanneling.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrjax.methods.tracking.plan import (
    BLOCKS_PER_ROUND,
    STEPS_PER_BLOCK,
    Plan,
    least_screening,
)
from vrjax.methods.tracking.random import Stream, direction, draw, uniform
from vrjax.methods.tracking.tables import Tables, look_up
from vrjax.numerics.schedule import kernel_boundary, largest_in_batch

_BARRIER_NODES = 512


class State(NamedTuple):
    depth: Array
    x: Array
    deflection: Array  # in the laboratory: kept apart from the bend, it keeps its digits
    sideways: Array  # from the hard collisions
    columns: tuple[Array, ...]  # ∫ density over the depth, of nuclei and of electrons
    stream: Stream


def cross(tables: Tables, key: Array, plan: Plan) -> tuple[Array, Array, Array, Array]:
    """The deflection, the sideways angle, whether it leaves channeled, and the nuclear exposure."""
    *seed, place, height, phase = jax.random.bits(key, (7,), jnp.uint32)
    plan = kernel_boundary(plan)
    zero = jnp.zeros_like(plan.length)
    start = State(zero, uniform(place), zero, zero, (zero, zero), tuple(seed))

    def one_round(state: State) -> State:
        return lax.fori_loop(0, BLOCKS_PER_ROUND, lambda _, s: _block(tables, plan, s), state)

    # Spare rounds leave a particle as it is, so a whole batch can go on until its last one ends.
    end = lax.while_loop(lambda s: largest_in_batch(s.depth < plan.length), one_round, start)

    # Nothing depends on the sideways angle, so all its soft kicks are one Gaussian draw.
    variance = _dot(plan.soft_variances, end.columns)
    soft = jnp.sqrt(-2 * variance * jnp.log(uniform(height))) * direction(phase)[0]
    at_entry = tables.densities(tables.node(start.x))[0]
    exposure = jnp.where(plan.length > 0, end.columns[0] / plan.length, at_entry)
    return end.deflection, end.sideways + soft, _is_trapped(tables, plan, end), exposure


def _block(tables: Tables, plan: Plan, state: State) -> State:
    """`STEPS_PER_BLOCK` equal steps, which have no length once the crystal has ended."""
    depth = jnp.minimum(state.depth + STEPS_PER_BLOCK * plan.step(state.depth), plan.length)
    h = (depth - state.depth) / STEPS_PER_BLOCK
    stream, (signs, size, azimuth, chance) = draw(state.stream, 4)
    angle, rates = _hard_collision(plan, uniform(size))
    across, along = direction(azimuth)
    hard_kick, threshold = angle * across, uniform(chance) / (2 * h)
    variances = tuple(2 * h * variance for variance in plan.soft_variances)
    free_speed, turn = plan.curvature * state.depth - plan.entry_angle, plan.curvature * h

    def two_steps(carry: tuple, number: Array) -> tuple[tuple, None]:
        x, node, deflection, before = carry
        densities = tables.densities(node)
        after = tuple(total + n for total, n in zip(before, densities, strict=True))
        hit = (_dot(rates, before) < threshold) & (_dot(rates, after) >= threshold)
        soft = jnp.sqrt(_dot(variances, densities))
        deflection += jnp.where((signs >> number) & 1, soft, -soft) + jnp.where(hit, hard_kick, 0)
        deflection, after = kernel_boundary((deflection, after))
        for step in (1, 2):
            deflection += h * look_up(tables.force, node)
            x += h * (free_speed + turn * (2 * number.astype(jnp.float32) + step) + deflection)
            node = tables.node(x)
        return (x, node, deflection, after), None

    # Kicks come in the middle of each step, so a block begins and ends with half a drift.
    x = state.x + h / 2 * (free_speed + state.deflection)
    # With the node in the carry, a CPU finds it by vector instructions, apart from the look-ups.
    carry = x, tables.node(x), state.deflection, (jnp.zeros_like(x),) * 2
    numbers = jnp.arange(STEPS_PER_BLOCK // 2, dtype=jnp.uint32)
    (x, _, deflection, sums), _ = lax.scan(two_steps, carry, numbers)
    x -= h / 2 * (free_speed + turn * STEPS_PER_BLOCK + deflection)

    sideways = state.sideways + jnp.where(_dot(rates, sums) >= threshold, angle * along, 0)
    columns = tuple(old + 2 * h * new for old, new in zip(state.columns, sums, strict=True))
    return State(depth, x - jnp.floor(x), deflection, sideways, columns, stream)


def _hard_collision(plan: Plan, tail: Array) -> tuple[Array, tuple[Array, ...]]:
    """A collision's angle, and for each target the rate at which it is to happen.

    The angle is drawn from Rutherford's law. Each rate is the true law over that one, which makes
    the collisions that do happen follow the true law. A block's chance of one is at most 1.
    """
    screening = least_screening(plan.laws)
    screened = (plan.hard_square + screening) / tail
    square = jnp.maximum(screened - screening, 0)
    return jnp.sqrt(square), tuple(law.per_square(square) * screened / tail for law in plan.laws)


def _is_trapped(tables: Tables, plan: Plan, state: State) -> Array:
    """Whether the transverse energy is below the highest barrier further out."""
    nodes, node = tables.energy.size, tables.node(state.x)
    speed = plan.curvature * state.depth - plan.entry_angle + state.deflection
    past_node = state.x - jnp.round(state.x * nodes) / nodes
    here = look_up(tables.energy, node) - look_up(tables.force, node) * past_node
    ahead = jnp.arange(_BARRIER_NODES, dtype=jnp.float32) / _BARRIER_NODES - state.x
    barriers = tables.energy[:: nodes // _BARRIER_NODES] - plan.curvature * (
        ahead - jnp.floor(ahead)
    )
    return speed**2 / 2 + here < barriers.max()


def _dot(weights: tuple[Array, ...], values: tuple[Array, ...]) -> Array:
    return weights[0] * values[0] + weights[1] * values[1]
