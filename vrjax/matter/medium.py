"""A crystal and a projectile in the units of every method: periods, θc, and the time z·θc/d.

The equation of motion is then ẍ = curvature − U′(x), with U = V/(pv·θc²), whose depth is 1/2, and
curvature = d/(R·θc²).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.matter.collisions import Law, densities, laws
from vrjax.matter.force import planar_force
from vrjax.numerics.arguments import as_float
from vrjax.physics.constants import ANGSTROM_PER_M
from vrjax.physics.kinematics import lindhard_angle
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal

SURVEY = np.arange(512) / 512  # Enough of a period to find the extremes of U and of its slope.


class Medium(NamedTuple):
    """Arrays with a first axis of two are for nuclei and for electrons."""

    critical_angle: Array  # in rad
    unit_length: Array  # The length in m that is crossed in unit time.
    thermal_width: Array  # u/d
    potential: Array  # The complex amplitudes of U = Re Σ potential[n−1]·exp(2πi·n·x).
    densities: Array  # The cosine amplitudes of the densities, relative to their means.
    laws: Law  # with the mean density in the strength, so that they give rates

    def potential_at(self, x: Any, derivative: int = 0) -> Array:
        """U or a derivative of it, at a vector of positions."""
        return _series(self.potential, x, derivative)

    def densities_at(self, x: Any, derivative: int = 0) -> Array:
        """Likewise for both densities, each over its mean."""
        return (derivative == 0) + _series(self.densities, x, derivative)

    def curvature(self, radius_m: Any) -> Array:
        return self.unit_length / self.critical_angle / radius_m

    def time(self, length_m: Any) -> Array:
        return length_m / self.unit_length

    @property
    def critical_curvature(self) -> Array:
        """A tighter bend leaves no well."""
        return self.potential_at(SURVEY, 1).max()

    @property
    def diffusion(self) -> Array:
        """A bound on the growth of the angle's variance in unit time, in amorphous matter."""
        growth = self.laws.strength * jnp.log1p(self.laws.cutoff / self.laws.screening)
        return growth.sum(0)


def find_medium(crystal: BentCrystal, beam: Beam) -> Medium:
    """For one lattice and one charge.

    The momentum and the mass may be arrays. The two units and the laws then have their shape.
    """
    lattice, charge = crystal.lattice, as_float(beam.charge)
    period, amplitudes = as_float(lattice.period), charge * planar_force(crystal).amplitudes
    depth = jnp.ptp(_series(amplitudes, SURVEY, 0))
    critical_angle = lindhard_angle(depth, as_float(beam.pv_gev))
    unit_length = period / critical_angle

    targets = densities(lattice)
    rates = (
        law.in_units_of(critical_angle).times(target.mean * unit_length)
        for law, target in zip(laws(lattice, beam), targets, strict=True)
    )
    return Medium(
        critical_angle=critical_angle,
        unit_length=unit_length / ANGSTROM_PER_M,
        thermal_width=as_float(lattice.u) / period,
        potential=amplitudes / (2 * depth),
        densities=jnp.stack([target.cosines for target in targets]),
        laws=jax.tree.map(lambda *both: jnp.stack(both), *rates),
    )


def _series(amplitudes: Array, x: Any, derivative: int) -> Array:
    """At NumPy positions, the waves are constants of the program."""
    xp: Any = np if isinstance(x, np.ndarray) else jnp
    k = 2 * np.pi * np.arange(1, amplitudes.shape[-1] + 1)[:, None]
    phase = k * x[None] + derivative * np.pi / 2

    def total(parts: Array, wave: Any) -> Array:
        return jnp.dot(parts, as_float(k**derivative * wave(phase)), precision="highest")

    cosines = total(amplitudes.real, xp.cos)
    return cosines - total(amplitudes.imag, xp.sin) if jnp.iscomplexobj(amplitudes) else cosines
