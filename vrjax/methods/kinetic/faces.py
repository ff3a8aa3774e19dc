"""A beam entering a crystal and leaving it. Outside, it is even in x."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.matter.medium import Medium
from vrjax.methods.kinetic.bins import running_maximum
from vrjax.methods.kinetic.equation import State
from vrjax.methods.kinetic.grid import LEAVING, Grid, middle, rise, widened
from vrjax.methods.kinetic.orbits import Orbits
from vrjax.numerics.arguments import as_float

# The faces shift the angle by U/angle, which is followed over this many windows.
FACE_WINDOWS = 5
_FADING = 13  # 2π·angle/√2, which is how fast the faces' shifts part, at a typical outer angle
_PARTS = 8  # of a cell in x, for the share of it that lies in a well


def felt_potential(grid: Grid, medium: Medium, time: Array) -> Array:
    """U, faded in a crystal so thin that a particle leaves at the x where it came in.

    The shifts at its two faces then cancel, which the outer array, having no x, cannot know.
    """
    return medium.potential_at(grid.x) * jnp.tanh(_FADING * time)


def enter(grid: Grid, faces: Orbits, probability: Array) -> State:
    """From the `probability` of each angle of the outer array."""
    near = middle(probability, faces.occupancy.size)
    density = near[None] / grid.positions
    leaving = density * rise(faces.w, *LEAVING)
    outer = probability + widened(faces.collect(leaving) - near, probability.size)
    return State(middle(density - leaving, grid.angles), outer, jnp.zeros_like(outer[0]))


def leave(faces: Orbits, state: State) -> Array:
    """The probability of each angle of the outer array."""
    window, outer, _ = state
    near = middle(outer, faces.occupancy.size)
    outer += widened(faces.spread(near).sum(0) - near, outer.size)
    return outer + widened(window.sum(0), outer.size)


def trapped(grid: Grid, medium: Medium, curvature: Array) -> Array:
    """The share of each cell of the window that lies below the highest W to its right."""
    x = (np.arange(grid.positions * _PARTS) - (_PARTS - 1) / 2) / (grid.positions * _PARTS)
    tilted = medium.potential_at(x) - curvature * as_float(x)
    ahead = jnp.concatenate([tilted, tilted - curvature])
    depth = (running_maximum(ahead[::-1])[::-1] - ahead)[: x.size]
    # √(2·depth), rounded off at the well's ends so that its derivative is bounded.
    widest = 2 * depth / jnp.sqrt(2 * depth + (grid.spacing / 2) ** 2)
    inside = (widest[:, None] - abs(grid.angle(grid.angles))[None]) / grid.spacing + 0.5
    return jnp.clip(inside, 0, 1).reshape(grid.positions, _PARTS, -1).mean(1)
