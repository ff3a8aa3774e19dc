"""The energy lost to electrons: Bethe's formula, split into distant and close collisions.

    −dE/dz = (2π·z²e⁴/mβ²)·[n̄·(ln(2mβ²γ²/I) − β² − δ) + n(x)·(ln(T/I) − β²)]

Distant collisions see the mean density of electrons n̄, and close ones the local n(x). The close
ones fluctuate, with the spectrum (1 − β²·E/T)/E² from I to T.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.matter.collisions import MEAN_EXCITATION_EV
from vrjax.numerics.arguments import is_traced
from vrjax.physics.constants import (
    ANGSTROM_PER_M,
    E_SQUARED,
    ELECTRON_MASS_GEV,
    EV_PER_GEV,
    HBAR_C,
)
from vrjax.potentials.crystals import CrystalPotential
from vrjax.potentials.lattices import ELEMENTS
from vrjax.setup.beam import Beam

# Sternheimer's fits of δ, as Geant4 tabulates them: ħωp in eV, X0, X1, a, m and δ0.
_DENSITY_EFFECT = {
    "C": (28.803, -0.0351, 2.486, 0.2024, 3.0036, 0.10),
    "Si": (31.055, 0.2014, 2.8715, 0.14921, 3.2546, 0.14),
    "Ge": (44.141, 0.3376, 3.6096, 0.07188, 3.3306, 0.14),
    "W": (80.315, 0.2167, 3.496, 0.15509, 2.8447, 0.14),
}
_ELECTRON_MASS_EV = ELECTRON_MASS_GEV * EV_PER_GEV
# A slower particle would gain energy by the formula. It keeps this logarithm, and soon stops.
_LEAST_LOGARITHM = 1.0


class Ionisation(NamedTuple):
    """Energies are in GeV."""

    scale_per_m: Any  # Landau's ξ
    distant: Any  # The distant collisions' logarithm.
    least: Any  # I
    most: Any  # T
    speed_squared: Any  # β²

    def draw(self, path_m: Array, electron_path_m: Array, draws: Array, normal: Array) -> Array:
        """One loss. `electron_path_m` is ∫ n(x)/n̄ dz.

        `draws` are uniform, with the first axes (2, k). The k largest collisions are drawn singly,
        from the largest down, and the sum of all smaller ones is Gaussian.
        """
        scale = jnp.maximum(self.scale_per_m * electron_path_m, 1e-30)
        larger = -jnp.cumsum(jnp.log(draws[0]), axis=0)  # How many are expected above each.
        energy = 1 / (larger / scale[None] + 1 / self.most[None])
        spin = self.speed_squared / self.most
        happens = (energy > self.least) & (draws[1] > spin[None] * energy)
        top = jnp.maximum(energy[-1], self.least)
        mean = jnp.log(top / self.least) - spin * (top - self.least)
        variance = scale * (top - self.least) * (1 - spin * (top + self.least) / 2)
        small = jnp.maximum(scale * mean + jnp.sqrt(variance) * normal, 0)
        return self.scale_per_m * self.distant * path_m + small + (energy * happens).sum(0)


def ionisation(lattice: CrystalPotential, beam: Beam) -> Ionisation:
    """In NumPy, unless an argument is traced."""
    xp: Any = jnp if is_traced(lattice, beam) else np
    m, least = ELECTRON_MASS_GEV, MEAN_EXCITATION_EV[lattice.material] / EV_PER_GEV
    p, energy = xp.asarray(beam.momentum_gev), xp.asarray(beam.energy_gev)
    mass = xp.maximum(xp.asarray(beam.mass_gev), m)
    electrons = ELEMENTS[lattice.material].atomic_number * xp.asarray(lattice.density)
    speed_squared, log_momentum = (p / energy) ** 2, xp.log(p / mass)

    strength = 2 * math.pi * E_SQUARED**2 / _ELECTRON_MASS_EV * ANGSTROM_PER_M / EV_PER_GEV
    polarised = _density_effect(xp, lattice.material, electrons, log_momentum)
    distant = math.log(2 * m / least) + 2 * log_momentum - speed_squared - polarised
    most = 2 * m * p**2 / (mass**2 + 2 * m * energy + m**2)
    return Ionisation(
        scale_per_m=strength * electrons * xp.asarray(beam.charge) ** 2 / speed_squared,
        distant=xp.maximum(distant, _LEAST_LOGARITHM),
        least=least,
        most=xp.maximum(most, least),
        speed_squared=speed_squared,
    )


def mean_loss_gev_per_m(lattice: CrystalPotential, beam: Beam) -> Any:
    """In amorphous matter. In NumPy, unless an argument is traced."""
    xp: Any = jnp if is_traced(lattice, beam) else np
    scale, distant, least, most, speed_squared = ionisation(lattice, beam)
    return scale * (distant + xp.log(most / least) - speed_squared * (1 - least / most))


def _density_effect(xp: Any, material: str, electrons: Any, log_momentum: Any) -> Any:
    """δ at ln βγ. It depends on βγ·ωp alone, which takes the fit for graphite over to diamond."""
    fitted_plasma, low, high, factor, power, conduction = _DENSITY_EFFECT[material]
    plasma = HBAR_C * xp.sqrt(4 * math.pi * E_SQUARED * electrons / _ELECTRON_MASS_EV)
    x = (log_momentum + xp.log(plasma / fitted_plasma)) / math.log(10)
    asymptote = (
        2 * math.log(10) * x - 2 * math.log(MEAN_EXCITATION_EV[material] / fitted_plasma) - 1
    )
    fast = asymptote + factor * xp.maximum(high - x, 0) ** power
    return xp.where(x > low, fast, conduction * 100 ** xp.minimum(x - low, 0))
