"""A crystal and a projectile in the solver's units: periods, θc, and the time z·θc/d.

The equation of motion is then ẍ = bend − U′(x), with U = V/(pv·θc²) and bend = d/(R·θc²).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from vrjax.matter.collisions import Law, targets
from vrjax.methods.kinetic.grid import Grid, rise
from vrjax.numerics.arguments import as_float
from vrjax.numerics.quadrature import gauss_legendre
from vrjax.physics.constants import ANGSTROM_PER_M, EV_PER_GEV
from vrjax.potentials.crystals import ThermalCrystal

# Collisions that turn a particle across the planes by this much could carry it round the window,
# so they are *hard*: they take it to the outer array.
_HARD = (0.5, 0.9)
_SURVEY_POINTS = 512


class Medium(NamedTuple):
    """Arrays with a first axis of two are for nuclei and for electrons."""

    critical_angle: Array  # in rad
    unit_length: Array  # The length in m that is crossed in unit time.
    thermal_width: Array  # u/d
    potential: Array  # the cosine amplitudes of U
    densities: Array  # those of the densities, relative to their means
    laws: Law  # with the mean density in the strength, so that they give rates

    def potential_at(self, x: np.ndarray, derivative: int = 0) -> Array:
        return _cosine_series(self.potential, x, derivative)

    def densities_at(self, x: np.ndarray, derivative: int = 0) -> Array:
        return (derivative == 0) + _cosine_series(self.densities, x, derivative)

    @property
    def diffusion(self) -> Array:
        """A bound on the growth of the angle's variance in unit time, in amorphous matter."""
        return jnp.sum(self.laws.strength * jnp.log1p(self.laws.cutoff / self.laws.screening))

    def soft_damping(self, k: Array) -> Array:
        """∫ rate(a)·(1 − cos ka) da over soft collisions: how fast they damp each wave number."""

        def damping(law: Law) -> Array:
            nodes, weights = map(as_float, gauss_legendre(96))
            scale = lax.stop_gradient(law.screening)
            reach = jnp.arcsinh(_HARD[1] / scale)
            angle, width = scale * jnp.sinh(reach * nodes), scale * jnp.cosh(reach * nodes) * reach
            rate = 2 * weights * width * law.across(angle) * (1 - rise(angle, *_HARD))
            waves = 2 * jnp.sin(k[:, None] * angle[None] / 2) ** 2
            return jnp.dot(waves, rate, precision="highest")

        return jax.vmap(damping)(self.laws)

    def hard_spectrum(self, grid: Grid) -> Array:
        """∫ rate(a)·cos ka da over hard collisions, at the outer array's wave numbers."""
        angle = as_float(np.fft.fftfreq(grid.outer_angles) * grid.span)
        rates = jax.vmap(lambda law: law.across(angle) * rise(angle, *_HARD))(self.laws)
        return jnp.fft.rfft(rates * grid.spacing).real

    @property
    def highest_hard_rate(self) -> Array:
        """A bound on the rate of hard collisions, at the centre of a plane."""
        densest = 1 + jnp.sum(abs(self.densities), axis=-1)
        return jnp.sum(densest * self.laws.strength) / (2 * _HARD[0] * _HARD[1])


def find_medium(
    crystal: ThermalCrystal, pv_gev: Any, mass_gev: Any, scale: ArrayLike = 1
) -> Medium:
    """`scale` multiplies the potential, and leaves the collisions as they are."""
    period, cosines = as_float(crystal.period), crystal.cosines * scale
    depth = jnp.ptp(_cosine_series(cosines, np.arange(_SURVEY_POINTS) / _SURVEY_POINTS, 0))
    critical_angle = jnp.sqrt(2 * depth / EV_PER_GEV / pv_gev)
    unit_length = period / critical_angle
    density, law = jax.tree.map(lambda *both: jnp.stack(both), *targets(crystal, pv_gev, mass_gev))
    law = law.in_units_of(critical_angle)
    return Medium(
        critical_angle=critical_angle,
        unit_length=unit_length / ANGSTROM_PER_M,
        thermal_width=as_float(crystal.u) / period,
        potential=cosines / (2 * depth),
        densities=density.cosines,
        laws=law._replace(strength=law.strength * density.mean * unit_length),
    )


def _cosine_series(amplitudes: Array, x: np.ndarray, derivative: int) -> Array:
    k = 2 * np.pi * np.arange(1, amplitudes.shape[-1] + 1)[:, None]
    waves = k**derivative * np.cos(k * x + derivative * np.pi / 2)
    return jnp.dot(amplitudes, as_float(waves), precision="highest")
