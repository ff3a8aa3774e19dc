"""A beam and a row of crystals in the solver's units, and what they ask of its grid."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from vrjax.matter.medium import Medium, find_medium
from vrjax.methods.kinetic.grid import (
    BLOCKS_PER_LEG,
    FEWEST_POSITIONS_PER_U,
    STEPS_PER_BLOCK,
    WINDOW,
    Grid,
)
from vrjax.methods.kinetic.scattering import highest_hard_rate
from vrjax.numerics.arguments import as_float
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal

# The most that one block may turn the planes, and the chance of a hard collision in it.
_BLOCK_TURN, _BLOCK_CHANCE = 0.35, 0.3
_FEWEST_STEPS = 25  # in unit time


class Stage(NamedTuple):
    """One crystal, in the units of its medium."""

    medium: Medium
    curvature: Array  # the mean
    profile: Array  # c₁, c₂, …
    time: Array
    entry: Array  # the angle of the incoming beam's axis

    def legs(self, refinement: float) -> Array:
        """As a float. A step is the time in which θc crosses one u, unless blocks are shorter."""
        rate = jnp.maximum(1 / self.medium.thermal_width, _FEWEST_STEPS) / STEPS_PER_BLOCK
        rate = jnp.maximum(rate, self.curvature * (1 + abs(self.profile).sum()) / _BLOCK_TURN)
        rate = jnp.maximum(rate, highest_hard_rate(self.medium) / _BLOCK_CHANCE)
        return lax.stop_gradient(jnp.floor(refinement * rate * self.time / BLOCKS_PER_LEG) + 1)


class Needs(NamedTuple):
    legs: Any
    span: Any
    positions: Any

    def met_by(self, grid: Grid) -> Any:
        fits = (self.legs <= grid.legs) & (self.span <= grid.span)
        return fits & (self.positions <= grid.positions)


class Course(NamedTuple):
    """The first axis of `stages` counts the crystals. All have one unit of angle."""

    stages: Stage
    divergence: Array
    smearing: Array

    @property
    def unit_rad(self) -> Array:
        return self.stages.medium.critical_angle[0]

    def needs(self, refinement: float) -> Needs:
        medium, curvature, _, time, _ = self.stages
        scattering = jnp.sqrt(jnp.sum(jax.vmap(lambda one: one.diffusion)(medium) * time))
        blur = jnp.hypot(self.divergence, self.smearing)
        # Each crystal may reflect by two θc. Under 1e-3 of the beam scatters past this margin.
        margin = 6 * blur + 12 * scattering + 2 * time.size + 2 * WINDOW
        return Needs(
            legs=jax.vmap(lambda stage: stage.legs(refinement))(self.stages).max(),
            span=jnp.sum(curvature * time) + 2 * margin,
            positions=FEWEST_POSITIONS_PER_U / medium.thermal_width.min(),
        )


def lay_course(row: Sequence[BentCrystal], beam: Beam, smearing_rad: Any = 0.0) -> Course:
    """For crystals and a beam without arrays. The unit of angle is the largest θc."""

    def stage(crystal: BentCrystal) -> Stage:
        medium = find_medium(crystal, beam)
        return Stage(
            medium,
            medium.curvature(as_float(crystal.radius_m)),
            as_float(crystal.curvature_profile),
            medium.time(as_float(crystal.length_m)),
            as_float(crystal.entry_angle_rad) / medium.critical_angle,
        )

    # Like crystals are traced once, however many they are.
    runs = [_joined(jnp.stack, list(run)) for _, run in itertools.groupby(row, _kind)]
    stages = _joined(_concatenated, [eqx.filter_vmap(stage)(run) for run in runs])
    unit = stages.medium.critical_angle.max()
    if len(row) > 1:
        stages = jax.vmap(_in_units_of, (0, None))(stages, unit)
    return Course(stages, as_float(beam.divergence_rad) / unit, as_float(smearing_rad) / unit)


def _in_units_of(stage: Stage, unit_rad: Array) -> Stage:
    medium, curvature, profile, time, entry = stage
    ratio = medium.critical_angle / unit_rad
    medium = medium._replace(
        critical_angle=unit_rad,
        unit_length=medium.unit_length * ratio,
        potential=medium.potential * ratio**2,
        laws=medium.laws.in_units_of(1 / ratio).times(ratio),
    )
    return Stage(medium, curvature * ratio**2, profile, time / ratio, entry * ratio)


def _kind(crystal: BentCrystal) -> Any:
    leaves, structure = jax.tree.flatten(crystal)
    return structure, [x.shape if eqx.is_array(x) else x for x in leaves]


def _joined(join: Any, trees: list[Any]) -> Any:
    return jax.tree.map(lambda *all: join(all) if eqx.is_array(all[0]) else all[0], *trees)


def _concatenated(arrays: Sequence[Array]) -> Array:
    """Along the first axis. A shorter series is padded with zeros."""
    if arrays[0].ndim > 1:
        longest = max(x.shape[-1] for x in arrays)
        arrays = [
            jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, longest - x.shape[-1])]) for x in arrays
        ]
    return jnp.concatenate(arrays)
