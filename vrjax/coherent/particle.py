"""The angle of a single particle, from integrals rather than by tracking it."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.coherent.passage import passage, peak
from vrjax.coherent.tracking import checked_entry_angle
from vrjax.numerics.arguments import (
    FINITE,
    POSITIVE,
    aligned,
    as_float,
    checked,
    is_traced,
    nan_unless,
)
from vrjax.numerics.guards import ratio
from vrjax.numerics.schedule import in_chunks
from vrjax.physics.constants import EV_PER_GEV
from vrjax.potentials.base import Potential, checked_potential
from vrjax.reflection.beam import angle_per_reduced, centrifugal_force, checked_beam, checked_pv
from vrjax.reflection.cells import Cells, cut_into_cells


def particle_angle(
    potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike, transverse_energy_ev: ArrayLike
) -> Array:
    """One particle's deflection by a thick crystal, in rad, positive against the bend.

    χ = −2/√(2Rd)·∫ ζ(1/2, (E⊥ − W(x))/(F·d)) dx from t to t + d, where W(x) = V(x) − F·x and the
    turning point t is the largest x with W(x) = E⊥. It repeats when E⊥ changes by F·d, and its
    average over that step is `mean_angle`. It goes to −∞, as a logarithm, where E⊥ meets a smooth
    barrier top: there the particle orbits.
    """
    pv, radius = checked_beam(pv_gev, radius_m)
    energy = checked("transverse_energy_ev", transverse_energy_ev, FINITE)
    arguments = aligned(pv_gev=pv, radius_m=radius, transverse_energy_ev=energy)
    return _particle_angle(cut_into_cells(potential), *arguments)


def finite_angle(
    potential: Potential,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    entry_angle_rad: ArrayLike,
    entry_position: ArrayLike,
) -> Array:
    """The deflection in rad of a particle that is reflected in the middle of a finite crystal.

    χ = 2θ − (2/R)·∫ dx/√(2(E⊥ − W(x))/pv), from the turning point to the entry position x in Å,
    for the entry angle θ > 0. The particle leaves at the x at which it came in, so this is
    `deflection` for the length R·(2θ − χ). Unlike that, it takes any potential, and its cost does
    not grow with the length. A channeled particle has no such path, and is refused.
    """
    arguments = aligned(
        pv_gev=checked_pv(pv_gev),
        radius_m=checked("radius_m", radius_m, POSITIVE, "A straight crystal reflects nothing."),
        entry_angle_rad=checked_entry_angle(entry_angle_rad),
        entry_position=checked("entry_position", entry_position, FINITE),
    )
    height = as_float(checked_potential(potential)(as_float(arguments[-1])))
    angle = _finite_angle(cut_into_cells(potential), *arguments, height)
    if not is_traced(angle) and np.isnan(angle).any():
        theta, x = (np.broadcast_to(a, angle.shape)[np.isnan(angle)][0] for a in arguments[2:])
        raise ValueError(
            f"With entry_angle_rad = {theta:g} and entry_position = {x:g} a particle is not "
            "reflected: it is channeled or moves outwards. Use deflection to follow it."
        )
    return angle


@jax.jit
def _particle_angle(cells: Cells, pv: Array, radius: Array, energy: Array) -> Array:
    force, energy = centrifugal_force(pv, radius), energy - cells.datum
    reduced = _for_each_particle(partial(_reflected, cells), force, energy)
    return angle_per_reduced(pv) * nan_unless(cells.resolved & ~jnp.isnan(force + energy), reduced)


@jax.jit
def _finite_angle(
    cells: Cells, pv: Array, radius: Array, entry_angle: Array, x: Array, height: Array
) -> Array:
    force, kinetic = centrifugal_force(pv, radius), EV_PER_GEV * pv * entry_angle**2 / 2
    x = cells.row.left[0] + (x - cells.row.left[0]) % cells.period
    energy = kinetic + height - cells.datum - force * x

    def from_turning_point_to_face(force: Array, energy: Array, x: Array) -> Array:
        beyond, blocked = passage(cells, force, energy, x)
        # The row ends before the next summit, which is the barrier for most of a well.
        blocked |= energy <= _summit(cells, force) - force * cells.period
        return nan_unless(~blocked, _reflected(cells, force, energy) - beyond)

    inside = _for_each_particle(from_turning_point_to_face, force, energy, x)
    valid = cells.resolved & (entry_angle > 0) & ~jnp.isnan(energy)
    return nan_unless(valid, 2 * entry_angle + angle_per_reduced(pv) * inside)


def _reflected(cells: Cells, force: Array, energy: Array) -> Array:
    """The reduced angle, by way of the equivalent energy whose turning point is in the row."""
    ceiling, step = _summit(cells, force), force * cells.period
    energy = jnp.where(step > 0, energy - step * jnp.ceil(ratio(energy - ceiling, step)), ceiling)
    return passage(cells, force, energy).reduced_angle


def _summit(cells: Cells, force: Array) -> Array:
    """The highest W in cell 0, and so in the whole row."""
    cell = cells.cell(jnp.zeros_like(cells.count))
    return jnp.maximum(peak(cell, force), cell.rim - force * cell.left)


def _for_each_particle(function: Callable[..., Array], *arrays: Array) -> Array:
    """An elementwise `function` of vectors, on arrays that broadcast, in bounded memory."""
    broadcast = jnp.broadcast_arrays(*arrays)
    found = in_chunks(function, *(x.ravel() for x in broadcast), cpu=256, gpu=2**16)
    return found.reshape(broadcast[0].shape)
