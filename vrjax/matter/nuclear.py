"""Collisions by the strong force. Each happens at the rate σ·n(x), where n counts nuclei.

The figures for protons, and their dependence on the energy, are those of Xcoll 0.12.5.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from vrjax.numerics.arguments import as_float
from vrjax.physics.constants import ANGSTROM_PER_M, DALTON_GEV, PROTON_MASS_GEV
from vrjax.potentials.crystals import CrystalPotential
from vrjax.potentials.lattices import ELEMENTS
from vrjax.setup.beam import Beam

LIGHTEST_HADRON_GEV = 0.13
LIGHTEST_ION_GEV = 1.85
LEAST_FITTED_GEV = 10.0  # A lower momentum has the cross sections of this one.

_BARN = 1e-8  # Å²
_NUCLEON_RADIUS = 1.2e-5  # Å
# The total and the inelastic cross section in barn, and the elastic slope in GeV⁻², at the energy
# where two protons have the total `_REFERENCE_BARN`.
_PROTON_ON = {
    "C": (0.337, 0.232, 70.0),
    "Si": (0.664, 0.430, 120.14),
    "Ge": (1.388, 0.844, 226.35),
    "W": (2.765, 1.591, 440.3),
}
_REFERENCE_BARN = 0.04
_RIM = 1.618  # Times A^(1/3), the nucleons that a proton can hit singly.
_MOST_DIFFRACTED = 0.15  # of the momentum


class Collision(NamedTuple):
    absorbs: Array
    transfer_gev: Array  # The momentum times the angle.
    momentum_lost: Array  # as a share


class Nuclear(NamedTuple):
    """The rates per m in amorphous matter, and what shapes the kicks. Slopes are in GeV⁻²."""

    absorption: Array
    elastic: Array  # on the nucleus
    quasi_elastic: Array  # on one nucleon
    diffractive: Array
    nucleus_slope: Array
    nucleon_slope: Array
    log_s: Array  # s is the squared energy in GeV² of a collision with one nucleon.

    @property
    def total(self) -> Array:
        return self.absorption + self.elastic + self.quasi_elastic + self.diffractive

    def draw(self, kind: Array, size: Array, mass: Array) -> Collision:
        """One collision, from three uniform numbers. A kick follows exp(−slope·p²θ²)."""
        rate = kind * self.total
        is_diffractive = rate < self.diffractive
        on_nucleon = rate < self.diffractive + self.quasi_elastic
        absorbs = rate >= self.diffractive + self.quasi_elastic + self.elastic

        # The nucleon is excited to a mass M with the spectrum dM²/M², from 1 GeV² on.
        mass_squared = jnp.exp(mass * (self.log_s + math.log(_MOST_DIFFRACTED)))
        lost = jnp.where(is_diffractive, mass_squared * jnp.exp(-self.log_s), 0)
        steepness = jnp.where(mass_squared < 2, 2, jnp.maximum(106 - 17 * mass_squared, 21) / 36)
        on_one = self.nucleon_slope * jnp.where(is_diffractive, steepness, 1)
        slope = jnp.where(on_nucleon, on_one, self.nucleus_slope) * (1 - lost)
        return Collision(absorbs, jnp.where(absorbs, 0, jnp.sqrt(-jnp.log(size) / slope)), lost)


def nuclear_collisions(lattice: CrystalPotential, beam: Beam) -> Nuclear:
    """Leptons have none, and ions are only absorbed. Other hadrons are kicked as protons are.

    Any hadron or ion but a proton is absorbed with the geometric cross section of two nuclei that
    must overlap by a nucleon.
    """
    mass, momentum = jnp.broadcast_arrays(as_float(beam.mass_gev), as_float(beam.momentum_gev))
    log_s = jnp.log(2 * PROTON_MASS_GEV * jnp.maximum(momentum, LEAST_FITTED_GEV))
    size = ELEMENTS[lattice.material].mass ** (1 / 3)
    total, inelastic, slope = _PROTON_ON[lattice.material]

    two_protons = 0.041084 - 0.0023302 * log_s + 0.00031514 * log_s**2
    growth = 1 + _RIM * size * (two_protons - _REFERENCE_BARN) / total
    quasi_elastic = _RIM * size * (11.7 - 1.59 * log_s + 0.134 * log_s**2) / 1e3
    diffractive = _RIM * size * (4.3 + 0.3 * log_s) / 1e3
    elastic = jnp.maximum((total - inelastic) * growth - quasi_elastic - diffractive, 0)

    radii = size + jnp.cbrt(jnp.maximum(mass / DALTON_GEV, 1)) - 1
    geometric = math.pi * (_NUCLEON_RADIUS * radii) ** 2 / _BARN
    absorption = jnp.where(is_proton(beam), inelastic * growth, geometric)
    per_barn = jnp.where(mass >= LIGHTEST_HADRON_GEV, _BARN * ANGSTROM_PER_M, 0) * lattice.density
    kicks_per_barn = per_barn * (mass < LIGHTEST_ION_GEV)
    return Nuclear(
        absorption=absorption * per_barn,
        elastic=elastic * kicks_per_barn,
        quasi_elastic=quasi_elastic * kicks_per_barn,
        diffractive=diffractive * kicks_per_barn,
        nucleus_slope=slope * growth,
        nucleon_slope=7.156 + 1.439 * log_s / 2,
        log_s=log_s,
    )


def absorption_per_m(lattice: CrystalPotential, beam: Beam) -> Any:
    """One over the inelastic length in amorphous matter. It is 0 for electrons and muons."""
    return nuclear_collisions(lattice, beam).absorption


def is_proton(beam: Beam) -> Any:
    return (abs(beam.mass_gev / PROTON_MASS_GEV - 1) < 1e-3) & (beam.charge == 1)
