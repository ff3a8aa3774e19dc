"""Collisions by the strong force. Each happens at the rate σ·n(x), where n counts nuclei."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from vrjax.numerics.arguments import as_float
from vrjax.physics.constants import ANGSTROM_PER_M, DALTON_GEV, PROTON_MASS_GEV
from vrjax.potentials.crystals import Crystal
from vrjax.potentials.lattices import ELEMENTS
from vrjax.setup.beam import Beam

LIGHTEST_HADRON_GEV = 0.13
_BARN = 1e-8  # Å²
_NUCLEON_RADIUS = 1.2e-5  # Å
# For protons, from Xcoll 0.12.5.
_INELASTIC_BARN = {"C": 0.232, "Si": 0.430, "Ge": 0.844, "W": 1.591}


def absorption_per_m(lattice: Crystal, beam: Beam) -> Any:
    """One over the inelastic length in amorphous matter. It is 0 for electrons and muons.

    Any hadron or ion but a proton has the geometric cross section of two nuclei that must overlap
    by a nucleon.
    """
    mass, element = as_float(beam.mass_gev), ELEMENTS[lattice.material]
    radii = element.mass ** (1 / 3) + jnp.cbrt(jnp.maximum(mass / DALTON_GEV, 1)) - 1
    geometric = math.pi * (_NUCLEON_RADIUS * radii) ** 2
    is_proton = (abs(mass / PROTON_MASS_GEV - 1) < 1e-3) & (beam.charge == 1)
    hadronic: Array = jnp.where(is_proton, _BARN * _INELASTIC_BARN[lattice.material], geometric)
    return jnp.where(mass >= LIGHTEST_HADRON_GEV, hadronic, 0) * lattice.density * ANGSTROM_PER_M
