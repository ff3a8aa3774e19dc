"""The share that crystals in a row reflect past an angle, by the solver.

The settings are ln L, ln R and each crystal's turn in θc from the orientation that follows the
reflected beam.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.beams.limits import model_warnings
from vrjax.beams.resolution import resolution_warnings
from vrjax.beams.solver import prepare
from vrjax.design.search import Score
from vrjax.design.tolerance import Vector
from vrjax.methods.kinetic.chain import follow_course
from vrjax.methods.kinetic.course import lay_course
from vrjax.methods.kinetic.grid import Grid
from vrjax.numerics.errors import ArgumentError
from vrjax.numerics.programs import program
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed

# Up to this many settings, forward mode is the quicker, and it compiles in half the time.
_FEW_SETTINGS = 3


class Reflection(NamedTuple):
    crystal: BentCrystal  # The settings replace its geometry.
    beam: Beam
    critical_angle: float
    beyond_rad: float
    reflection_rad: float  # About what each crystal adds to the beam's direction.

    def row(self, settings: Any, misalignment: Any = 0.0) -> list[BentCrystal]:
        """`misalignment` turns every crystal, in θc. NumPy settings give NumPy crystals."""
        xp: Any = np if isinstance(settings, np.ndarray) else jnp
        length, radius, turns = xp.exp(settings[0]), xp.exp(settings[1]), settings[2:]
        # Reflection takes the entry angles from θc, below which a beam channels, to the bend.
        middle = (self.critical_angle + length / radius) / 2
        entry = middle + self.reflection_rad * xp.arange(turns.size)
        entry = entry + (turns + misalignment) * self.critical_angle
        bent = changed(self.crystal, length_m=xp.asarray(length), radius_m=xp.asarray(radius))
        return [changed(bent, entry_angle_rad=xp.asarray(angle)) for angle in entry]

    def score(self, settings: Vector, misalignment: float = 0.0) -> Score:
        found = _score(self, settings, float(misalignment), grid=self._grid(settings))
        return Score(*map(float, found))

    def score_and_slope(self, settings: Vector) -> tuple[Score, Vector]:
        slope, found = _with_slope(self, settings, grid=self._grid(settings))
        return Score(*map(float, found)), np.asarray(slope)

    def warnings(self, settings: Vector) -> list[str]:
        row = self.row(settings)
        return model_warnings(row, self.beam) + resolution_warnings(row, self.beam)

    def _grid(self, settings: Vector) -> Grid:
        try:
            return prepare(self.row(settings), self.beam)[1]._replace(single=True)
        except ArgumentError as error:
            # The solver's remedy is to track, which a design cannot.
            cause = error.worded({"length_m": "a length in m", "radius_m": "a radius in m"})
            raise ValueError(f"{cause.split('. ')[0]}. Check the units.") from None


@program
def _score(goal: Reflection, settings: Any, misalignment: Any, *, grid: Grid) -> Score:
    found = follow_course(grid, lay_course(goal.row(settings, misalignment), goal.beam))
    [share] = found.exit.between(jnp.array([goal.beyond_rad, jnp.inf]))
    return Score(share, found.channeled, found.nuclear_exposure)


@program
def _with_slope(goal: Reflection, settings: Any, *, grid: Grid) -> tuple[Array, Score]:
    def share(settings: Array) -> tuple[Array, Score]:
        found = _score(goal, settings, 0.0, grid=grid)
        return found.share, found

    derivative: Any = jax.jacfwd if settings.size <= _FEW_SETTINGS else jax.grad
    return derivative(share, has_aux=True)(settings)
