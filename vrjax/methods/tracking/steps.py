"""Leapfrog steps, for particles near the planes' direction.

At every other step, the soft collisions give a kick of random sign, with the variance that the
local densities call for. Hard collisions are drawn singly, and act where they happen: their tail
decides dechanneling.
"""

import jax.numpy as jnp
from jax import Array, lax

from vrjax.methods.tracking.plan import BLOCKS_PER_ROUND, STEPS_PER_BLOCK, Plan
from vrjax.methods.tracking.random import direction, draw, normal, uniform
from vrjax.methods.tracking.state import (
    Motion,
    State,
    advanced,
    bending,
    dot,
    must_step,
    to_next_face,
)
from vrjax.methods.tracking.tables import Tables, look_up
from vrjax.numerics.schedule import kernel_boundary

# A block is cut short before a face, but to no less than this share.
_SHORTEST_BLOCK = 1 / 16


def take_steps(tables: Tables, plan: Plan, state: State) -> State:
    """One round."""
    return lax.fori_loop(0, BLOCKS_PER_ROUND, lambda _, s: _block(tables, plan, s), state)


def _block(tables: Tables, plan: Plan, state: State) -> State:
    """`STEPS_PER_BLOCK` equal steps, which have no length for a particle that needs none."""
    wanted = jnp.clip(to_next_face(plan, state), _SHORTEST_BLOCK * plan.block, plan.block)
    depth = jnp.minimum(state.depth + jnp.where(must_step(plan, state), wanted, 0), plan.length)
    length = depth - state.depth
    h, turn = length / STEPS_PER_BLOCK, bending(plan, state.depth, length).angle / STEPS_PER_BLOCK
    stream, (signs, size, azimuth, chance, side) = draw(state.stream, 5)
    angle, rates = _hard_collision(plan, uniform(size))
    across, along = direction(azimuth)
    hard_kick, threshold = angle * across, uniform(chance) / (2 * h)
    variances = tuple(2 * h * variance for variance in plan.soft_variances)

    def two_steps(carry: tuple, number: Array) -> tuple[tuple, None]:
        x, node, kick, before = carry
        densities = tables.densities(node)
        after = tuple(total + n for total, n in zip(before, densities, strict=True))
        hit = (dot(rates, before) < threshold) & (dot(rates, after) >= threshold)
        soft = jnp.sqrt(dot(variances, densities))
        kick += jnp.where((signs >> number) & 1, soft, -soft) + jnp.where(hit, hard_kick, 0)
        kick, after = kernel_boundary((kick, after))
        for step in (1, 2):
            kick += h * look_up(tables.force, node)
            x += h * (state.speed + turn * (2 * number.astype(jnp.float32) + step) + kick)
            node = tables.node(x)
        return (x, node, kick, after), None

    # Kicks come in the middle of each step, so a block begins and ends with half a drift.
    x, zero = state.x + h / 2 * state.speed, jnp.zeros_like(h)
    # With the node in the carry, a CPU finds it by vector instructions, apart from the look-ups.
    carry = x, tables.node(x), zero, (zero, zero)
    numbers = jnp.arange(STEPS_PER_BLOCK // 2, dtype=jnp.uint32)
    (x, _, kick, sums), _ = lax.scan(two_steps, carry, numbers)
    x -= h / 2 * (state.speed + turn * STEPS_PER_BLOCK + kick)
    offset = x - state.x - length * (state.speed + turn * STEPS_PER_BLOCK / 2)

    # Nothing within a block depends on the sideways angle, so its soft kicks are one draw.
    hard = jnp.where(dot(rates, sums) >= threshold, angle * along, 0)
    sideways = hard + jnp.sqrt(dot(variances, sums)) * normal(side)
    columns = tuple(2 * h * total for total in sums)
    motions = Motion(kick, offset), Motion(sideways, sideways * length / 2)
    moved = advanced(plan, state, depth, *motions, columns)
    return moved._replace(x=x - jnp.floor(x), stream=stream)


def _hard_collision(plan: Plan, tail: Array) -> tuple[Array, tuple[Array, ...]]:
    """A collision's angle, and for each target the rate at which it is to happen.

    The angle is drawn from Rutherford's law. Each rate is the true law over that one, which makes
    the collisions that do happen follow the true law. A block's chance of one is at most 1.
    """
    screened = (plan.hard_square + plan.screening) / tail
    square = jnp.maximum(screened - plan.screening, 0)
    return jnp.sqrt(square), tuple(law.per_square(square) * screened / tail for law in plan.laws)
