"""Where to look for the potential at which the channeled peak has its right shape.

Without that shape, the data leave a valley of potentials open. With it, the valley holds a maximum
of the likelihood for every few radians of the channeling phase, and no descent passes between them.
"""

from collections.abc import Sequence

import jax
import numpy as np

from vrjax.fitting.beam_test.counts import Floats
from vrjax.fitting.beam_test.descent import Found, RunModel, moved
from vrjax.fitting.beam_test.parameters import is_shared, linear_force
from vrjax.physics.constants import ANGSTROM_PER_M

_REACH = 4.0  # in errors
_SPACING = 0.8  # in radians of the phase


class Valley:
    """That about a fit without the peak's shape. Its points are vectors over the fit's keys."""

    def __init__(self, found: Found) -> None:
        self._found, self._phases, root = found, _phase_slopes(found), found.uncertainty().root
        _, self._turns, axes = np.linalg.svd(self._phases @ root, full_matrices=False)
        self._axes = axes @ root.T  # One error along each, with all other parameters following.

    def lattice(self, most: int) -> Floats:
        """Points that fill it, from the middle outwards. There are no more than `most`."""
        points = np.zeros((1, 0))
        for turn in self._turns:
            count = min(int(_REACH * turn / _SPACING), most)
            steps = np.arange(-count, count + 1) * _SPACING / max(turn, _SPACING / _REACH)
            points = np.column_stack([points.repeat(steps.size, 0), np.tile(steps, len(points))])
            errors = np.linalg.norm(points, axis=1)
            points = points[np.argsort(errors)[: min(most, np.sum(errors <= _REACH))]]
        return np.clip(self._found.vector + points @ self._axes, *self._found.table.T[1:3])

    def models(self, point: Floats) -> list[RunModel]:
        return moved(self._found.models, self._found.keys, point)

    def deepest(self, points: Floats, deviances: Sequence[float], apart: float) -> list[int]:
        """By rising deviance, those that are `apart` radians from each one before them."""
        phases = points @ self._phases.T
        kept: list[int] = []
        for i in np.argsort(deviances, kind="stable").tolist():
            if np.all(np.linalg.norm(phases[kept] - phases[i], axis=1) > apart):
                kept.append(i)
        return kept


def _phase_slopes(found: Found) -> Floats:
    """A matrix whose product with a change is as long as the turn in the longest run's phase.

    A channeled particle swings by about 2 radians while θc crosses a period. That frequency goes
    as the root of the force, whose change is taken in rms.
    """
    first, setups = found.models[0], [model.run.setup for model in found.models]
    shared = {name: value for name, value in first.values.items() if is_shared(name)}
    amplitudes, slopes = jax.device_get(linear_force(first.run.setup.crystal, shared))
    n = np.arange(1, amplitudes.size + 1)
    forces = np.stack([n * slopes.get(name, 0j) for _, name in found.keys], axis=1)
    periods = max(x.crystal.length_m * x.unit_rad / x.crystal.lattice.period for x in setups)
    scale = float(periods) * ANGSTROM_PER_M / np.linalg.norm(n * amplitudes)
    return scale * np.vstack([forces.real, forces.imag])
