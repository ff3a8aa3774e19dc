"""A crystal and a beam from the loose arguments of the plain functions."""

from typing import Any

import numpy as np

from vrjax.potentials.base import checked_potential
from vrjax.potentials.crystals import CrystalPotential
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed
from vrjax.setup.planes import vibrating


def as_objects(
    planes: Any, pv_gev: Any, mass_gev: Any, divergence_rad: Any = 0.0, **geometry: Any
) -> tuple[BentCrystal, Beam]:
    """`planes` come from `planar_potential`. Their charge goes to the beam."""
    if not isinstance(planes, CrystalPotential):
        raise ValueError(
            f"crystal must come from vrjax.planar_potential, got {type(planes).__name__}: any "
            "other potential has no atoms to scatter from. Give it to vrjax.BentCrystal, with a "
            "material and a plane."
        )
    lattice = changed(checked_potential(vibrating(planes)), charge=np.ones(()))
    crystal = changed(BentCrystal(planes.material, planes.plane, **geometry), lattice=lattice)
    species = {"charge": planes.charge, "mass_gev": mass_gev}
    return crystal, Beam(pv_gev=pv_gev, divergence_rad=divergence_rad, **species)
