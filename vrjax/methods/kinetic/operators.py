"""The terms of the kinetic equation as tables, for one block of steps."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from vrjax.matter.medium import Medium
from vrjax.methods.kinetic.grid import (
    ENTERING,
    LEAVING,
    NEAR_BARRIERS,
    STEPS_PER_BLOCK,
    Grid,
    damped_wave,
    rise,
)
from vrjax.methods.kinetic.orbits import Orbits
from vrjax.methods.kinetic.scattering import hard_spectrum, soft_damping

_FILTER_RATE, _FILTER_ORDER = 150, 16
_MOST_TAKEN_BACK = 0.8  # of the scattering, so that what is left still smooths the beam


class Exchange(NamedTuple):
    """The shares that pass between the window and the outer array."""

    orbits: Orbits
    leaving: Array  # at each (x, angle)
    entering: Array  # at each w, for orbits that clear the barriers
    landing: Array  # at each (x, angle), for those that may not


class Operators(NamedTuple):
    """Factors on Fourier transforms, unless they say otherwise."""

    kick: Array  # in (x, kₐ)
    drift: Array  # in (a, kₓ)
    half_drift: Array
    outer_motion: Array  # The bend and all collisions, in kₐ.
    hard_chance: Array  # for each target and x
    hard_landing: Array  # for each target, in kₐ
    exchange: Exchange
    nuclei: Array  # their density at each x
    outer_nuclei: Array  # that along each orbit

    def turned(self, grid: Grid, angle: Array) -> "Operators":
        """For a block in which the planes turn by `angle` more."""
        k, k_outer = (grid.wave_number(count) for count in (grid.angles, grid.outer_angles))
        kick = damped_wave(0, k * angle / STEPS_PER_BLOCK).astype(self.kick.dtype)
        motion = damped_wave(0, k_outer * angle).astype(self.kick.dtype)
        return self._replace(kick=self.kick * kick[None], outer_motion=self.outer_motion * motion)


def find_operators(
    grid: Grid, medium: Medium, curvature: Array, duration: Array, orbits: Orbits, surplus: Array
) -> tuple[Operators, Array]:
    """For blocks of this `duration`, with the rate at which collisions damp the outer array.

    The grid may have needed a beam wider than the true one. Scattering in the outer array is then
    reduced, to take back a `surplus` of variance in each unit of time.
    """
    dt = duration / STEPS_PER_BLOCK
    angle, k = grid.angle(grid.angles), grid.wave_number(grid.angles)
    k_outer = grid.wave_number(grid.outer_angles)
    k_x = 2 * jnp.pi * jnp.arange(grid.positions // 2 + 1, dtype=float)
    potential, densities = medium.potential_at(grid.x), medium.densities_at(grid.x)

    def filtered(k: Array) -> Array:
        """The rate at which filaments that the grid cannot hold are removed."""
        return _FILTER_RATE * grid.refinement * (k / k[-1]) ** _FILTER_ORDER

    # Takahashi and Imada's method takes the error of second order out of the leapfrog. It changes
    # the force, and a particle's true position lies a little apart from the computed one.
    force = curvature - medium.potential_at(grid.x, 1)
    densities += dt**2 / 12 * force[None] * medium.densities_at(grid.x, 1)
    force *= 1 - dt**2 / 12 * medium.potential_at(grid.x, 2)

    soft, outer_soft = jnp.split(soft_damping(medium, jnp.append(k, k_outer)), [k.size], axis=1)
    damping = jnp.dot(densities.T, soft, precision="highest") + filtered(k)[None]
    hard = hard_spectrum(medium, grid)
    hard_rate = hard[:, :1]
    scattering = jnp.sum(outer_soft + hard_rate - hard, axis=0)
    taken_back = jnp.minimum(surplus * k_outer**2 / 2, _MOST_TAKEN_BACK * scattering)
    outer_damping = scattering - taken_back + filtered(k_outer)

    half_drift = damped_wave(dt / 2 * filtered(k_x)[None], dt / 2 * angle[:, None] * k_x[None])
    # A particle lingers where U is high.
    lingering = 1 / jnp.maximum(grid.angle(grid.outer_angles) ** 2, 1)
    operators = Operators(
        kick=damped_wave(dt * damping, dt * force[:, None] * k[None]),
        drift=half_drift**2,
        half_drift=half_drift,
        outer_motion=damped_wave(duration * outer_damping, duration * curvature * k_outer),
        hard_chance=duration * hard_rate * densities,
        hard_landing=hard / jnp.maximum(hard_rate, 1e-30),
        exchange=_exchange(orbits, angle, jnp.sum(hard_rate * densities, axis=0) + 1e-30),
        nuclei=densities[0],
        outer_nuclei=1 + jnp.mean(densities[0] * potential) * lingering,
    )
    return operators, scattering


def _exchange(orbits: Orbits, angle: Array, hard_rate: Array) -> Exchange:
    clear = rise(angle, *NEAR_BARRIERS)
    return Exchange(
        orbits,
        leaving=rise(orbits.w, *LEAVING),
        entering=clear * (1 - rise(angle, *ENTERING)),
        # Only a hard collision puts an outer particle so low, and it does so at an atom.
        landing=(hard_rate / hard_rate.sum())[:, None] * (1 - clear)[None],
    )
