"""A beam with incoherent scattering, one particle at a time."""

from typing import NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.beams.batches import seed_of
from vrjax.beams.track import as_results, prepared, send
from vrjax.potentials.crystals import CrystalPotential
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed
from vrjax.setup.loose import as_objects
from vrjax.setup.particles import Particles


class TrackedBeam(NamedTuple):
    """What became of each particle."""

    deflection_rad: Array
    """The change of direction across the planes, positive against the bend."""
    sideways_rad: Array
    """The change of direction along the planes."""
    channeled: Array
    """Whether it is trapped between two planes at the exit."""
    nuclear_exposure: Array
    """The mean density of nuclei along its path, over that in amorphous matter."""


def track_beam(
    key: Array,
    crystal: CrystalPotential,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    length_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    *,
    mass_gev: ArrayLike,
) -> TrackedBeam:
    """Monte Carlo through a bent crystal, with scattering on nuclei and electrons.

    There is one particle for each element of the broadcast arguments. It enters at a random place
    between the planes, at its entry angle, which is positive towards the bend. The same `key`
    gives the same particles. `crystal` comes from `planar_potential`, with u > 0.

    The lattice is endless, absorbs nothing and takes no energy: `track` has all of that. Time grows
    with the length that is crossed near the planes' direction, and memory does not. There are no
    derivatives: `beam_distribution` has them.
    """
    geometry = {"radius_m": radius_m, "length_m": length_m, "entry_angle_rad": entry_angle_rad}
    return cross_lattice(key, *as_objects(crystal, pv_gev, mass_gev, **geometry))


def cross_lattice(key: Array, crystal: BentCrystal, beam: Beam) -> TrackedBeam:
    """`track_beam` for the objects. The beam's divergence and the crystal's faces play no part."""
    endless = changed(
        crystal, width_m=np.inf, height_m=np.inf, miscut_rad=0.0, torsion_rad_per_m=0.0
    )
    crystal, beam = prepared((endless, changed(beam, divergence_rad=0.0)))
    found = send(seed_of(key), crystal, beam, Particles(0.0, 0.0), nuclear_collisions=False)
    return as_results(TrackedBeam(*(getattr(found, name) for name in TrackedBeam._fields)))
