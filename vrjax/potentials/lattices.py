"""The materials: where their planes lie and how far their atoms vibrate."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from vrjax.numerics.quadrature import gauss_legendre
from vrjax.physics.constants import (
    ANGSTROM_PER_M,
    E_SQUARED,
    ELECTRON_MASS_GEV,
    EV_PER_GEV,
    FINE_STRUCTURE,
)
from vrjax.potentials.names import miller_indices

# 3ħ²/(k_B·atomic mass unit), in Å²·K.
DEBYE_CONSTANT = 145.526


class Planes(NamedTuple):
    """A family of lattice planes."""

    period: float  # in lattice constants
    positions: tuple[float, ...] = (0.0,)  # in periods, ascending and symmetric about zero


class Lattice(NamedTuple):
    """A cubic lattice: the atoms of one cell, in quarters of its edge."""

    sites: tuple[tuple[int, int, int], ...]

    @property
    def atoms_per_cell(self) -> int:
        return len(self.sites)

    def planes(self, name: str) -> Planes:
        """The planes with these Miller indices.

        The lowest order m whose structure factor Σ exp(2πi·m·(hkl)·r) is not zero gives the period.
        """
        hkl = miller_indices(name)
        phases = np.dot(self.sites, hkl) / 4
        factors = {m: np.exp(2j * np.pi * m * phases).mean() for m in range(1, 5)}
        order = min(m for m, factor in factors.items() if abs(factor) > 1e-9)
        # That factor's phase is the middle of the planes of one period, which lie on eighths.
        eighths = np.round(8 * order * phases - 4 * np.angle(factors[order]) / np.pi).astype(int)
        positions = np.unique((eighths + 4) % 8 - 4) / 8
        return Planes(1 / math.sqrt(order**2 * sum(i * i for i in hkl)), tuple(positions.tolist()))


class Material(NamedTuple):
    """An element in its crystalline form."""

    atomic_number: int
    lattice: Lattice
    lattice_constant: float  # Å
    u: float  # rms displacement along one axis at 300 K, in Å, as in channeling codes
    mass: float  # atomic mass units
    debye_temperature: float  # K, chosen to give `u` at 300 K


_FACE_CENTRED = ((0, 0, 0), (0, 2, 2), (2, 0, 2), (2, 2, 0))
DIAMOND = Lattice(tuple((x + s, y + s, z + s) for s in (0, 1) for x, y, z in _FACE_CENTRED))
BODY_CENTRED = Lattice(((0, 0, 0), (2, 2, 2)))

ELEMENTS = {
    "C": Material(6, DIAMOND, 3.567, 0.040, 12.011, 2137.5),
    "Si": Material(14, DIAMOND, 5.431, 0.075, 28.0855, 548.84),
    "Ge": Material(32, DIAMOND, 5.658, 0.085, 72.63, 292.18),
    "W": Material(74, BODY_CENTRED, 3.165, 0.050, 183.84, 312.78),
}


def radiation_length(material: Material) -> float:
    """X₀ in m, by Tsai's formula with the Coulomb correction."""
    z = material.atomic_number
    atoms = material.lattice.atoms_per_cell / material.lattice_constant**3
    electron_radius = E_SQUARED / (ELECTRON_MASS_GEV * EV_PER_GEV)
    a2 = (FINE_STRUCTURE * z) ** 2
    coulomb = a2 * (1 / (1 + a2) + 0.20206 - 0.0369 * a2 + 0.0083 * a2**2 - 0.002 * a2**3)
    logs = z**2 * (math.log(184.15 / z ** (1 / 3)) - coulomb) + z * math.log(1194 / z ** (2 / 3))
    return 1 / (4 * FINE_STRUCTURE * electron_radius**2 * atoms * logs * ANGSTROM_PER_M)


def thermal_amplitude(material: Material, temperature_k: Any) -> Any:
    """The rms displacement u in Å by Debye's law, for any temperature down to zero.

    u² = 3ħ²/(M·k_B·Θ) · [1/4 + (T/Θ)²·∫ t/(eᵗ − 1) dt], with t from 0 to Θ/T.
    A NumPy argument is computed in NumPy.
    """
    xp: Any = np if isinstance(temperature_k, float | np.ndarray) else jnp
    warmth = temperature_k / material.debye_temperature
    # Beyond t = 40 the integrand is below rounding.
    end = 1 / xp.maximum(warmth, 1 / 40)
    nodes, weights = (x.reshape((1,) * end.ndim + (-1,)) for x in gauss_legendre(40))
    t = end[..., None] * nodes
    integral = end * xp.sum(weights * t * xp.exp(-t) / -xp.expm1(-t), axis=-1)
    scale = DEBYE_CONSTANT / (material.mass * material.debye_temperature)
    return xp.sqrt(scale * (1 / 4 + warmth**2 * integral))
