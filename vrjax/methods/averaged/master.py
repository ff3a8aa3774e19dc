"""The master equation dp/dt = rates·p, which holds for any length and any entering beam."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.matter.medium import Medium
from vrjax.methods.averaged import levels
from vrjax.methods.averaged.collisions import core_variance, couplings
from vrjax.methods.averaged.levels import FREE, TRAPPED, VERTEX
from vrjax.methods.averaged.linear import contract, inverse, largest_eigenvalue
from vrjax.methods.averaged.wells import Wells, find_wells
from vrjax.numerics.arguments import as_float

_MILNE = 0.5826  # −ζ(1/2)/√(2π): how far past an absorbing wall a random walk seems to reach
# An orbit takes about π. Cutting off the rarer collisions sharply takes 1 from the logarithm.
_ORBIT = np.pi / np.e
_LEAST_MARGIN = 2e-4
_EMPTY = 1e-10  # The volume of a level that no orbit reaches.


class Master(NamedTuple):
    """Vectors are by state."""

    wells: Wells
    margin: Array  # The vertex's ε.
    curvature: Array
    rates: Array
    density: Array  # of nuclei along an orbit, over their mean
    trapped: Array  # The share of a state that lies below the barrier.
    dechanneling_time: Array


def find_master(medium: Medium, curvature: Array, planes: tuple[float, ...]) -> Master:
    wells = find_wells(medium, curvature, planes)
    margin = _milne_margin(medium, wells, curvature)
    angles, reached = levels.angles(wells.depth, margin, 1)
    weights = levels.coarsened(wells.weights)

    middles = (angles[:, 1:] + angles[:, :-1]) / 2
    within = contract("kws,sc->kwc", weights[:2], middles)
    volume, nuclei = (levels.into_states(jnp.stack([x, x], 1)) + _EMPTY for x in within)

    forms = couplings(medium.laws, angles, reached, weights[1:])
    rises = as_float(levels.rises(len(planes)))
    losses = contract("wsci,wscj->ij", rises, contract("wsctd,wtdj->wscj", forms, rises))
    losses += _exchange(wells, margin, len(volume))
    conductance = jnp.diagonal(forms[:, 0, :, 0].sum(0))[VERTEX:]
    held = len(planes) * VERTEX
    drift = jnp.pad(_drift(curvature, conductance, volume[held:]), (held, 0))

    # The barrier's own level reaches both ways from it.
    enclosed = 2 * contract("ws,s->w", weights[0], angles[:, TRAPPED])
    lower = enclosed - 2 * within[0, :, TRAPPED - 1]
    on_barrier = levels.states(len(planes))[:, 0, TRAPPED]
    trapped = as_float(np.arange(len(volume)) < held).at[on_barrier].set(lower / volume[on_barrier])

    stays = inverse(losses[:held, :held] + _EMPTY**2 * jnp.eye(held))
    slowest = largest_eigenvalue(stays * (volume[None, :held] - _EMPTY))
    rates = (drift - losses) / volume[None]
    return Master(wells, margin, curvature, rates, nuclei / volume, trapped, slowest)


def _milne_margin(medium: Medium, wells: Wells, curvature: Array) -> Array:
    """Kicks come an orbit at a time, so a particle must diffuse this far past the barrier.

    It is 0.58·σ·b/√(b² + σ²), where σ is the rms change of ε in one orbit along the barrier.
    """
    speed = jnp.sqrt(2 * wells.depth) * as_float(np.sqrt(levels.DEPTHS))
    columns = 2 * contract("ks,s->k", wells.weights[1:, :, :-1].sum(1), speed)
    variance = jnp.sum(columns * core_variance(medium.laws, _ORBIT)) + _LEAST_MARGIN**2
    square = _MILNE**2 * variance * curvature**2 / (variance + curvature**2)
    return jnp.sqrt(square + _LEAST_MARGIN**2)


def _exchange(wells: Wells, margin: Array, size: int) -> Array:
    """An orbit above a sill carries the flux f·dε from each of two wells into the other."""
    if len(wells.sills) == 1:
        return jnp.zeros((size, size))
    energy = levels.energies(wells.depth, margin)[None, :VERTEX]
    open_share = jnp.clip((energy[:, 1:] - wells.sills[:, None]) / jnp.diff(energy), 0, 1)
    to_lower = jnp.sum(jnp.diff(energy) * open_share**2 / 2, 0)
    to_upper = jnp.sum(jnp.diff(energy) * open_share, 0) - to_lower
    flux = jnp.diag(jnp.pad(to_lower, (0, 1)) + jnp.pad(to_upper, (1, 0)))
    return jnp.pad(jnp.block([[flux, -flux], [-flux, flux]]), (0, size - 2 * VERTEX))


def _drift(curvature: Array, conductance: Array, volume: Array) -> Array:
    """The bend carries the flux b·f along the free states, towards positive a.

    f at the face after each state has Scharfetter and Gummel's weights. Where those are upwind,
    they would smear a beam's arrival, so a parabola through three states takes over.
    """
    peclet = curvature / jnp.concatenate([conductance[-2::-1], conductance])
    upwind = peclet / jnp.sqrt(peclet**2 + 4 * peclet + 36)  # coth(Pe/2) − 2/Pe, nearly
    before, after = jnp.roll(volume, 1), jnp.roll(volume, -1)
    place = np.arange(2 * FREE - 1)
    smooth = (
        upwind
        * ((place > 0) & (place < 2 * FREE - 2) & (abs(place - FREE + 1) > 1))
        / (before + volume + after)
    )
    ahead = (1 - upwind) / 2 + smooth * volume * (volume + before) / (volume + after)
    behind = smooth * volume * after / (volume + before)
    faces = jnp.diag(1 - ahead + behind) + jnp.diag(ahead[:-1], 1) - jnp.diag(behind[1:], -1)
    return -curvature * jnp.diff(faces, axis=0, prepend=0)
