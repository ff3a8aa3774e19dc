"""The share that a design delivers, as a function of a vector of settings.

The settings are ln L and, for reflection, ln R and each crystal's turn in θc from the orientation
that follows the reflected beam.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.beams.distribution import Beams, grid_for, solve
from vrjax.fitting.least_squares import Vector
from vrjax.methods.kinetic.chain import Course
from vrjax.methods.kinetic.grid import Grid
from vrjax.potentials.crystals import ThermalCrystal

# Up to this many settings, forward mode is the quicker, and it compiles in half the time.
_FEW_SETTINGS = 3


class Score(NamedTuple):
    share: Any
    channeled: Any
    nuclear_exposure: Any


class Goal(NamedTuple):
    """To channel through `bend_rad`, or else to reflect past `beyond_rad`."""

    crystal: ThermalCrystal
    pv_gev: float
    mass_gev: float
    divergence_rad: float
    critical_angle: float
    bend_rad: float | None = None
    beyond_rad: float | None = None
    reflection_rad: float = 0.0  # About what each crystal adds to the beam's direction.

    def beams(self, settings: Any, misalignment: Any) -> Beams:
        """`misalignment` turns every crystal, in θc. NumPy settings give NumPy beams."""
        xp: Any = np if isinstance(settings, np.ndarray) else jnp
        length = xp.exp(settings[0])
        if self.bend_rad is None:
            radius, turns = xp.exp(settings[1]), settings[2:]
            # Reflection takes the entry angles from θc, below which a beam channels, to the bend.
            middle = (self.critical_angle + length / radius) / 2
            entry = middle + self.reflection_rad * xp.arange(turns.size)
        else:
            radius, turns, entry = length / self.bend_rad, xp.zeros(1), 0.0
        entry = entry + (turns + misalignment) * self.critical_angle
        each = radius + 0 * entry, length + 0 * entry, entry
        pv, mass, divergence, none = map(xp.asarray, (*self[1:4], 0.0))
        return Beams(pv, mass, Course(*each, divergence, none))

    def score(self, settings: Vector, misalignment: float = 0.0) -> Score:
        found = _score(self._grid(settings), self, settings, float(misalignment))
        return Score(*map(float, found))

    def score_and_slope(self, settings: Vector) -> tuple[Score, Vector]:
        slope, found = _with_slope(self._grid(settings), self, settings)
        return Score(*map(float, found)), np.asarray(slope)

    def _grid(self, settings: Vector) -> Grid:
        return grid_for(self.crystal, self.beams(settings, 0.0), 1.0)._replace(single=True)


@partial(jax.jit, static_argnums=0)
def _score(grid: Grid, goal: Goal, settings: Array, misalignment: Array | float) -> Score:
    edges = jnp.array([0.0 if goal.beyond_rad is None else goal.beyond_rad, jnp.inf])
    found = solve(grid, goal.crystal, goal.beams(settings, misalignment), edges)
    share = found.channeled if goal.beyond_rad is None else found.probability[0]
    return Score(share, found.channeled, found.nuclear_exposure)


@partial(jax.jit, static_argnums=0)
def _with_slope(grid: Grid, goal: Goal, settings: Array) -> tuple[Array, Score]:
    def share(settings: Array) -> tuple[Array, Score]:
        found = _score(grid, goal, settings, 0.0)
        return found.share, found

    derivative: Any = jax.jacfwd if settings.size <= _FEW_SETTINGS else jax.grad
    return derivative(share, has_aux=True)(settings)
