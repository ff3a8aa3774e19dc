"""Whole beams as plain functions of their numbers. `simulate` does the same with objects."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.beams.exits import binned
from vrjax.beams.solver import solve
from vrjax.beams.track import as_results
from vrjax.coherent.edges import checked_edges
from vrjax.potentials.crystals import CrystalPotential
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed
from vrjax.setup.loose import as_objects
from vrjax.setup.rules import checked_width


class BeamDistribution(NamedTuple):
    """A beam at the exit. Each array starts with the broadcast shape of the arguments."""

    probability: Array
    """Of each bin of the exit angle, along the last axis."""
    channeled: Array
    """The share that is trapped between the planes at the exit."""
    nuclear_exposure: Array
    """The mean density of nuclei along the paths, over that of amorphous matter."""


def beam_distribution(
    crystal: CrystalPotential,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    length_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    edges_rad: ArrayLike,
    *,
    mass_gev: ArrayLike,
    divergence_rad: ArrayLike = 0.0,
    smearing_rad: ArrayLike = 0.0,
    refinement: float = 1.0,
    capacity: int | None = None,
) -> BeamDistribution:
    """The exit angles of a Gaussian beam, from the kinetic equation with incoherent scattering.

    The exit angle is measured from the beam's axis, and is positive against the bend. Nothing is
    random, and every result has derivatives, forward and reverse. Detail finer than about θc/25
    is smoothed away. If divergence, smearing and scattering together blur the beam by under θc/2,
    a peak's shape may be off, and with it a share that cuts through one: check with `track_beam`.

    Args:
        crystal: From `planar_potential`, with u > 0.
        pv_gev: Momentum times speed.
        radius_m: Any radius, from below the critical one to `inf`.
        length_m: Along the beam.
        entry_angle_rad: Of the beam's axis, positive towards the bend.
        edges_rad: A rising vector, which may start at −inf and end at inf. What falls outside it
            is left out.
        mass_gev: The projectile's.
        divergence_rad: The beam's rms about its axis.
        smearing_rad: The rms by which a detector blurs the exit angle.
        refinement: Divides the grid's steps, to check convergence; the time grows as its cube.
            It must be static.
        capacity: The room for a long crystal or a wide range of angles, a static integer. Each
            unit holds 16,384 steps and 136 θc. By default concrete arguments get what they need,
            up to 64. Traced ones get 4, and a case that does not fit gives NaN.
    """
    geometry = {"radius_m": radius_m, "length_m": length_m, "entry_angle_rad": entry_angle_rad}
    bent, beam = as_objects(crystal, pv_gev, mass_gev, divergence_rad, **geometry)
    return _distribution([bent], beam, edges_rad, smearing_rad, refinement, capacity)


def chain_distribution(
    crystal: CrystalPotential,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    length_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    edges_rad: ArrayLike,
    *,
    mass_gev: ArrayLike,
    divergence_rad: ArrayLike = 0.0,
    smearing_rad: ArrayLike = 0.0,
    refinement: float = 1.0,
    capacity: int | None = None,
) -> BeamDistribution:
    """Like `beam_distribution`, for crystals in a row that are all bent the same way.

    The last axis of `radius_m`, `length_m` and `entry_angle_rad` counts the crystals, and the
    other arguments broadcast with the axes before it. Each entry angle is that of the incoming
    beam's axis: a particle with the exit angle e so far enters at `entry_angle_rad` − e, at a new
    random position. `channeled` is the share in the last crystal, and `nuclear_exposure` the
    average over the whole length.
    """
    geometry = {"radius_m": radius_m, "length_m": length_m, "entry_angle_rad": entry_angle_rad}
    bent, beam = as_objects(crystal, pv_gev, mass_gev, divergence_rad, **geometry)
    given = {name: getattr(bent, name) for name in geometry}
    shape = np.broadcast_shapes(*(x.shape for x in given.values()))
    if shape[-1:] in ((), (0,)):
        raise ValueError(
            "The last axis of radius_m, length_m and entry_angle_rad counts the crystals, and "
            "there are none. Give at least one of them as a list, or use beam_distribution."
        )

    def of_crystal(x: Any, place: int) -> Any:
        return x[..., min(place, x.shape[-1] - 1)] if x.ndim else x

    row = [
        changed(bent, **{name: of_crystal(x, place) for name, x in given.items()})
        for place in range(shape[-1])
    ]
    return _distribution(row, beam, edges_rad, smearing_rad, refinement, capacity)


def _distribution(
    row: list[BentCrystal],
    beam: Beam,
    edges_rad: ArrayLike,
    smearing_rad: ArrayLike,
    refinement: float,
    capacity: int | None,
) -> BeamDistribution:
    edges, smearing = checked_edges(edges_rad), checked_width("smearing_rad", smearing_rad)
    found = solve(row, beam, smearing, refinement, capacity)
    shares = as_results((found.channeled, found.nuclear_exposure))
    return BeamDistribution(binned(found.exit, edges), *shares)
