"""The materials: where their planes lie and how far their atoms vibrate."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from vrjax.numerics.quadrature import gauss_legendre

# 3ħ²/(k_B·atomic mass unit), in Å²·K.
DEBYE_CONSTANT = 145.526


class Planes(NamedTuple):
    """A family of lattice planes."""

    period: float  # in lattice constants
    positions: tuple[float, ...] = (0.0,)  # in periods, ascending and symmetric about zero


class Lattice(NamedTuple):
    """A cubic lattice."""

    atoms_per_cell: int
    planes: dict[str, Planes]


class Material(NamedTuple):
    """An element in its crystalline form."""

    atomic_number: int
    lattice: Lattice
    lattice_constant: float  # Å
    u: float  # rms displacement along one axis at 300 K, in Å, as in channeling codes
    mass: float  # atomic mass units
    debye_temperature: float  # K, chosen to give `u` at 300 K


DIAMOND = Lattice(
    8,
    {
        "100": Planes(1 / 4),
        "110": Planes(1 / math.sqrt(8)),
        "111": Planes(1 / math.sqrt(3), (-1 / 8, 1 / 8)),
    },
)
BODY_CENTRED = Lattice(
    2, {"100": Planes(1 / 2), "110": Planes(1 / math.sqrt(2)), "111": Planes(1 / math.sqrt(12))}
)

ELEMENTS = {
    "C": Material(6, DIAMOND, 3.567, 0.040, 12.011, 2137.5),
    "Si": Material(14, DIAMOND, 5.431, 0.075, 28.0855, 548.84),
    "Ge": Material(32, DIAMOND, 5.658, 0.085, 72.63, 292.18),
    "W": Material(74, BODY_CENTRED, 3.165, 0.050, 183.84, 312.78),
}


def thermal_amplitude(material: Material, temperature_k: Any) -> Any:
    """The rms displacement u in Å by Debye's law, for any temperature down to zero.

    u² = 3ħ²/(M·k_B·Θ) · [1/4 + (T/Θ)²·∫ t/(eᵗ − 1) dt], with t from 0 to Θ/T.
    A NumPy argument is computed in NumPy.
    """
    xp: Any = np if isinstance(temperature_k, float | np.ndarray) else jnp
    warmth = temperature_k / material.debye_temperature
    # Beyond t = 40 the integrand is below rounding.
    end = 1 / xp.maximum(warmth, 1 / 40)
    nodes, weights = gauss_legendre(40)
    t = end * nodes
    integral = end * xp.sum(weights * t * xp.exp(-t) / -xp.expm1(-t))
    scale = DEBYE_CONSTANT / (material.mass * material.debye_temperature)
    return xp.sqrt(scale * (1 / 4 + warmth**2 * integral))
