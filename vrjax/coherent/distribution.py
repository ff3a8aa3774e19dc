"""The angles of a beam in a thick crystal, whose transverse energies are uniform over a step."""

import math
from collections.abc import Sequence
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc
from jax.typing import ArrayLike

from vrjax.coherent.branches import Branches, Segments, refine, trace_branches, variance
from vrjax.coherent.edges import checked_edges
from vrjax.numerics.arguments import NON_NEGATIVE, aligned, as_float, checked, is_traced, nan_unless
from vrjax.numerics.guards import sqrt
from vrjax.numerics.reversible import call_reversibly
from vrjax.numerics.schedule import for_each, in_chunks
from vrjax.potentials.base import Potential
from vrjax.reflection.beam import angle_per_reduced, centrifugal_force, checked_beam
from vrjax.reflection.cells import Cells, cut_into_cells

_SPREAD_NODES = 48
_TABLE_NODES = 128
_QUANTILES = 1 << 16


def angle_spread(potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike) -> Array:
    """The standard deviation of `particle_angle` over a beam, in rad.

    It includes the orbiting tail and no incoherent scattering. It is 0 at `radius_m=inf`, and
    not 0 below the critical radius, where only the mean vanishes.
    """
    return _angle_spread(_cut_unless_traced(potential), *checked_beam(pv_gev, radius_m))


def angle_distribution(
    potential: Potential,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    edges_rad: ArrayLike,
    *,
    smearing_rad: ArrayLike = 0.0,
) -> Array:
    """The probability of a deflection between each two consecutive edges, along a new last axis.

    `edges_rad` is a rising vector, and may start at −inf and end at inf. What falls outside it
    is left out. `smearing_rad` is the standard deviation of a Gaussian to convolve with, for
    scattering and resolution; it broadcasts with pv and the radius. Nothing is random.
    """
    edges = checked_edges(edges_rad)
    pv, radius = checked_beam(pv_gev, radius_m)
    smearing = checked("smearing_rad", smearing_rad, NON_NEGATIVE)
    pv, radius, smearing = aligned(pv_gev=pv, radius_m=radius, smearing_rad=smearing)
    return _bin_probabilities(*_tables(_cut_unless_traced(potential), pv, radius), smearing, edges)


def sample_angles(
    key: Array,
    potential: Potential,
    pv_gev: ArrayLike,
    radius_m: ArrayLike,
    shape: int | Sequence[int] | None = None,
) -> Array:
    """Random deflections in rad, as in `angle_distribution` with no smearing.

    pv and the radius must broadcast to `shape`, which by default is theirs. Each call tabulates
    the quantiles once for each beam, so draw many angles at a time; where every particle has its
    own pv, give `particle_angle` uniform energies instead. For a fixed key a draw is a fixed
    quantile, so averages over draws can be differentiated.
    """
    pv, radius = checked_beam(pv_gev, radius_m)
    beams = np.broadcast_shapes(pv.shape, radius.shape)
    sizes = beams if shape is None else tuple(np.atleast_1d(shape).tolist())
    if not all(isinstance(size, int) and size >= 0 for size in sizes):
        raise ValueError(f"shape must be made of integers that are not negative, got {shape!r}.")
    beams = (1,) * (len(sizes) - len(beams)) + beams
    if len(beams) > len(sizes) or any(b not in (1, s) for b, s in zip(beams, sizes, strict=True)):
        raise ValueError(
            f"pv_gev and radius_m have the shape {beams}, which does not broadcast to the shape "
            f"{sizes}. Put the draws on a leading axis."
        )
    return _draw(key, *_tables(_cut_unless_traced(potential), pv, radius), beams, sizes)


def _cut_unless_traced(potential: Potential) -> Potential | Cells:
    """Derivatives go forwards, so they must start at the few parameters, not the many cells."""
    return potential if is_traced(potential) else cut_into_cells(potential)


@eqx.filter_jit
def _angle_spread(potential: Potential | Cells, pv: Array, radius: Array) -> Array:
    def spread(potential: Potential | Cells, force: Array) -> Array:
        cells = cut_into_cells(potential)
        reduced = sqrt(variance(trace_branches(cells, force, _SPREAD_NODES)))
        return nan_unless(cells.resolved & ~jnp.isnan(force), jnp.where(force > 0, reduced, 0))

    force = centrifugal_force(pv, radius)
    reduced = for_each(partial(call_reversibly, spread, potential), force.ravel(), cpu=8, gpu=2048)
    return angle_per_reduced(pv) * reduced.reshape(force.shape)


@eqx.filter_jit
def _tables(potential: Potential | Cells, pv: Array, radius: Array) -> tuple[Array, Array]:
    """For each beam: its branches, with their probabilities as column 0, and its rad per √eV."""

    def table(potential: Potential | Cells, force: Array) -> Array:
        cells = cut_into_cells(potential)
        probability, reduced = trace_branches(cells, force, _TABLE_NODES)
        valid = cells.resolved & ~jnp.isnan(force)
        return jnp.column_stack([probability, nan_unless(valid, reduced)])

    force = centrifugal_force(pv, radius)
    tables = for_each(partial(call_reversibly, table, potential), force.ravel(), cpu=4, gpu=1024)
    return tables, jnp.broadcast_to(angle_per_reduced(pv), force.shape)


def _segments(table: Array, scale: Array) -> Segments:
    """The distribution of one beam's angles, in rad."""
    branches = Branches(table[:, 0], table[:, 1:])
    start, stop, probability = refine(branches, 128 * max(128, len(table)))
    return Segments(scale * start, scale * stop, probability)


@jax.jit
def _bin_probabilities(tables: Array, scales: Array, smearing: Array, edges: Array) -> Array:
    def probabilities(number: Array, scale: Array, smearing: Array) -> Array:
        start, stop, probability = _segments(tables[number], scale)
        # A Gaussian as wide as its segment overlaps its neighbours without ripple. Unlike a box,
        # it has derivatives of every order.
        middle = (start + stop) / 2
        finest = 64 * jnp.finfo(middle.dtype).eps * scale
        sharpness = lax.rsqrt(2 * jnp.maximum((stop - start) ** 2 + finest**2, smearing**2))

        def below(edges: Array) -> Array:
            z = (middle[None] - edges[:, None]) * sharpness[None]
            return jnp.sum(probability[None] * erfc(z), axis=-1) / 2

        bins = jnp.diff(in_chunks(below, jnp.clip(edges, -1e3, 1e3), cpu=32, gpu=1024))
        return nan_unless(edges[1:] >= edges[:-1], jnp.where(bins < 0, 0, bins))

    beams = jnp.broadcast_arrays(np.arange(scales.size).reshape(scales.shape), scales, smearing)
    bins = for_each(probabilities, *(x.ravel() for x in beams), cpu=1, gpu=8)
    return bins.reshape(*beams[0].shape, edges.size - 1)


@partial(jax.jit, static_argnames=("beams", "shape"))
def _draw(
    key: Array, tables: Array, scales: Array, beams: tuple[int, ...], shape: tuple[int, ...]
) -> Array:
    def quantiles(table: Array, scale: Array) -> Array:
        return _quantiles(_segments(table, scale))

    table = for_each(quantiles, tables, scales.ravel(), cpu=1, gpu=64).ravel()
    position = _QUANTILES * jnp.sqrt(jax.random.uniform(key, shape, table.dtype))
    node = jnp.minimum(jnp.floor(position), _QUANTILES - 1)
    index = node.astype(int) + (_QUANTILES + 1) * np.arange(math.prod(beams)).reshape(beams)
    low, high = (
        table.at[i].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for i in (index, index + 1)
    )
    return low + (position - node) * (high - low)


def _quantiles(segments: Segments) -> Array:
    """The angles below which lie the probabilities (k/n)², a grid that is fine in the tail."""
    start, stop, probability = segments
    # The running sum of densities cancels, so none may be too large.
    shortest = jnp.finfo(start.dtype).eps ** 0.5 / 100 * abs(start).max()
    low = jnp.minimum(start, stop)
    high = jnp.maximum(jnp.maximum(start, stop), low + shortest)
    density = jnp.where(high > low, probability / (high - low), 0)
    angles, changes = lax.sort_key_val(jnp.append(low, high), jnp.append(density, -density))
    masses = jnp.maximum(jnp.cumsum(changes)[:-1], 0) * jnp.diff(angles)
    below = jnp.cumulative_sum(masses, include_initial=True)
    return jnp.interp(as_float(np.linspace(0, 1, _QUANTILES + 1) ** 2) * below[-1], below, angles)
