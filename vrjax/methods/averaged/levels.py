"""The energy levels, and the states of the master equation.

A particle is labelled by ε = a²/2 + Q(x), where Q = W − M is how far the tilted potential W lies
below the highest barrier to its right. From the bottom up there are the trapped levels, the barrier
at ε = 0, the *vertex* just above it, and the free levels. A *cell* lies between two levels. Each
well has its own trapped states, and each free level has a state on either side of a = 0.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from vrjax.methods.averaged.linear import contract
from vrjax.numerics.arguments import as_float

TRAPPED, FREE = 12, 18  # cells
VERTEX = TRAPPED + 1
CELLS = VERTEX + FREE
SUBDIVISION = 2  # The entering beam sees Q in this many steps to a trapped cell.
SIDES = np.array([-1.0, 1.0])  # The sign of a: approaching, and departing.

# In θc. They are close up to about 2.5, where a narrow beam needs that, and end at 30.
FREE_ANGLES = np.array([3.6 * t + 3 * t**4 + 23.4 * t**13 for t in np.linspace(0, 1, FREE + 1)])
# −Q over the depth, crowded at both ends.
DEPTHS = (1 + np.cos(np.linspace(0, np.pi, SUBDIVISION * TRAPPED + 1))) / 2


def energies(depth: Array, margin: Array) -> Array:
    """ε at each level. The vertex lies `margin` above the barrier."""
    trapped = -depth * as_float(DEPTHS[::SUBDIVISION])
    return jnp.concatenate([trapped, margin + as_float(FREE_ANGLES**2 / 2)])


def angles(depth: Array, margin: Array, subdivision: int) -> tuple[Array, NDArray[np.bool_]]:
    """|a| at each step of Q and each level, and whether the level reaches that step.

    The last step is the slope between the wells, which lies at the vertex.
    """
    steps = jnp.append(-depth * as_float(DEPTHS[:: SUBDIVISION // subdivision]), margin)
    places = np.append(np.arange(steps.size - 1) / subdivision, VERTEX)
    reached = np.arange(CELLS + 1)[None] > places[:, None]
    kinetic = jnp.where(reached, energies(depth, margin)[None] - steps[:, None], 1)
    return jnp.where(reached, jnp.sqrt(2 * kinetic), 0), reached


def coarsened(weights: Array) -> Array:
    """Weights on the fine steps of Q, shared out between the nearest levels."""
    fine, coarse = -DEPTHS, -DEPTHS[::SUBDIVISION]
    shares = np.stack([np.interp(fine, coarse, one) for one in np.eye(coarse.size)], axis=1)
    in_wells = contract("kwq,qs->kws", weights[..., :-1], as_float(shares))
    return jnp.concatenate([in_wells, weights[..., -1:]], axis=-1)


@functools.cache
def states(wells: int) -> NDArray[np.int64]:
    """The state at each well, side and level. The last level, where f = 0, has none: −1.

    The trapped states come first, and then the free ones in order of rising a.
    """
    vertex = wells * VERTEX + FREE - 1
    found = np.full((wells, 2, CELLS + 1), -1)
    found[..., :VERTEX] = np.arange(wells * VERTEX).reshape(wells, 1, VERTEX)
    found[..., VERTEX:-1] = vertex + np.outer(SIDES, np.arange(FREE))
    return found


@functools.cache
def rises(wells: int) -> NDArray[np.float64]:
    """Gives the rise of f across each well's, side's and cell's width, from f in the states."""
    index = states(wells)
    return np.diff((index[..., None] == np.arange(index.max() + 1)).astype(float), axis=2)


def into_states(below: Array) -> Array:
    """How much each state holds, from how much lies within each well's, side's and cell's |a|."""
    return -contract("wsc,wsci->i", below, as_float(rises(len(below))))
