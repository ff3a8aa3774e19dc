"""Incoherent scattering: what there is to hit at each x, and by how much a hit turns a particle.

A collision turns the particle by a two-dimensional angle θ. Per Å of path there are

    dN = n(x)·S·d²θ / (π·(θ² + θ0²)²·(1 + θ²/θ1²)²)

of them: Rutherford's law, screened below θ0 and cut off above θ1. No constant here is fitted.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.numerics.arguments import as_float
from vrjax.numerics.quadrature import gauss_legendre
from vrjax.physics.constants import (
    BOHR_RADIUS,
    E_SQUARED,
    ELECTRON_MASS_GEV,
    EV_PER_GEV,
    FINE_STRUCTURE,
    HBAR_C,
)
from vrjax.potentials.atoms import atom_model
from vrjax.potentials.base import phase
from vrjax.potentials.crystals import ThermalCrystal
from vrjax.potentials.fourier import fourier_series
from vrjax.potentials.lattices import ELEMENTS
from vrjax.setup.beam import Beam

MEAN_EXCITATION_EV = {"C": 78.0, "Si": 173.0, "Ge": 350.0, "W": 727.0}
_ANGSTROM_PER_FM = 1e-5


class Density(NamedTuple):
    """n(x) = mean·(1 + Σ cosines[n−1]·cos(2πn·x/period)), per Å³."""

    mean: Array
    cosines: Array
    period: Array

    def relative(self, x: ArrayLike) -> Array:
        """n(x)/mean, at `x` in Å."""
        ripple = fourier_series(phase(x, self.period), self.cosines, jnp.zeros_like(self.cosines))
        return 1 + ripple


class Law(NamedTuple):
    """One kind of collision. Cross sections are in Å²: times a density, a rate per Å of path."""

    strength: Array  # S, in Å²·rad²
    screening: Array  # θ0, in rad
    cutoff: Array  # θ1, in rad

    def per_square(self, square: Array) -> Array:
        """dσ/d(θ²), for the whole angle."""
        screened = square + self.screening**2
        return self.strength / screened / screened / (1 + square / self.cutoff**2) ** 2

    def across(self, angle: Array) -> Array:
        """dσ/dθₓ, for the part of the angle that lies across the planes."""
        a, b = jnp.hypot(angle, self.screening), jnp.hypot(angle, self.cutoff)
        shape = (1 + a * b / (a + b) ** 2) * b / (a + b) * (self.cutoff / b) ** 4
        return self.strength / a / a / a * shape / 2

    def in_units_of(self, angle: ArrayLike) -> "Law":
        """The same law for angles measured in `angle`, which keeps float32 in its range."""
        return Law(self.strength / angle / angle, self.screening / angle, self.cutoff / angle)

    def times(self, column: ArrayLike) -> "Law":
        """The law for `column` targets per Å², which counts collisions."""
        return self._replace(strength=self.strength * column)


def densities(crystal: ThermalCrystal) -> tuple[Density, Density]:
    """Of nuclei, a Gaussian of rms u about each plane, and of electrons, by Poisson's equation.

    The electrons are always those of the Lobato atom, whatever model gives the force: Molière's
    has the wrong density between the planes.
    """
    element, period = ELEMENTS[crystal.material], as_float(crystal.period)
    n = np.arange(1, crystal.harmonics + 1)
    structure = np.cos(2 * np.pi * np.outer(n, crystal._planes.positions)).mean(axis=1)
    k = 2 * jnp.pi * as_float(n) / period
    nuclei = 2 * as_float(structure) * jnp.exp(-((k * as_float(crystal.u)) ** 2) / 2)
    atoms = as_float(crystal.density)
    return (
        Density(atoms, nuclei, period),
        Density(element.atomic_number * atoms, nuclei * (1 - _unscreened(crystal, k)), period),
    )


def laws(crystal: ThermalCrystal, beam: Beam) -> tuple[Law, Law]:
    """Of collisions with nuclei and with electrons."""
    element, m = ELEMENTS[crystal.material], ELECTRON_MASS_GEV
    numbers = beam.momentum_gev, beam.pv_gev, beam.energy_gev, beam.mass_gev, beam.charge
    p, pv, energy, mass, charge = jnp.broadcast_arrays(*map(as_float, numbers))
    rutherford = jnp.pi * (2 * charge * E_SQUARED / EV_PER_GEV / pv) ** 2
    per_wave_number = HBAR_C / EV_PER_GEV / p

    coulomb = FINE_STRUCTURE * element.atomic_number * charge * p / pv
    nuclear_radius = (0.82 * element.mass ** (1 / 3) + 0.58) * _ANGSTROM_PER_FM
    nuclei = Law(
        strength=rutherford * element.atomic_number**2,
        screening=per_wave_number
        * screening_wave_number(crystal)
        * jnp.sqrt(1 + 3.33 * coulomb**2),
        cutoff=per_wave_number * math.sqrt(6) / nuclear_radius,
    )
    excitation = MEAN_EXCITATION_EV[crystal.material] / EV_PER_GEV
    electrons = Law(
        strength=rutherford,
        screening=math.sqrt(2 * m * excitation / math.e) / p,
        # √(2m·T)/p, where T is the most energy that an electron can be given.
        cutoff=2 * m / jnp.sqrt(mass**2 + 2 * m * energy + m**2),
    )
    return nuclei, electrons


def screening_wave_number(crystal: ThermalCrystal) -> Array:
    """k0 in 1/Å: the screening with the real atom's Coulomb logarithm, less the part in V.

    ln k0 = ln K − 1/2 − ∫ (k²·a_B·f_e/2Z)²·(1 − exp(−k²u²)) dk/k, from 0 to a large K.
    """
    low, high = math.log(0.03), math.log(3e4)
    nodes, weights = gauss_legendre(96)
    k = as_float(np.exp(low + (high - low) * nodes))
    incoherent = _unscreened(crystal, k) ** 2 * -jnp.expm1(-((k * as_float(crystal.u)) ** 2))
    return jnp.exp(low - 0.5 + (high - low) * jnp.sum(as_float(weights) * (1 - incoherent)))


def _unscreened(crystal: ThermalCrystal, k: Array) -> Array:
    """The share of the nuclear charge that is felt at the wave number `k`, in 1/Å."""
    atom = atom_model(crystal.material, "lobato")
    return k**2 * BOHR_RADIUS * atom.form_factor(k / (4 * jnp.pi)) / (2 * atom.atomic_number)
