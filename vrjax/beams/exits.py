"""The exit angles of either method, and what is read off them for one beam. That is in NumPy."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from vrjax.beams.peaks import find_peaks, quantiles
from vrjax.beams.scales import find_scales, highland_width
from vrjax.beams.summary import PEAK_WIDTHS, Summary, summarise, with_peaks
from vrjax.coherent.distribution import angle_spread
from vrjax.methods.kinetic.bins import Cumulative, bins_from
from vrjax.numerics.arguments import is_traced
from vrjax.numerics.programs import brief_program
from vrjax.potentials.base import Potential, with_charge
from vrjax.reflection.cells import cut_into_cells
from vrjax.reflection.mean import mean_angle
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal

_EVEN_EDGES, _TAIL_EDGES = 2**15, 512
_TAIL = 5e-4  # The probability that the default range may leave out on each side.
_FEWEST_IN_PEAK = 100
# Reflection spreads a beam by under tanh(1.6·d/(R·θc²)) θc, and its peak lies at most that above
# the mean. Where these bounds leave no doubt, the exact figures need not be compiled.
_SPREAD_GROWTH = 1.6


class Counted(NamedTuple):
    """The counterpart of `Cumulative` for tracked particles, which are on the last axis."""

    ordered: Any  # inf for those that were lost
    count: Any  # of the others

    @classmethod
    def of(cls, angles: Any, alive: Any = True) -> "Counted":
        xp: Any = jnp if is_traced(angles, alive) else np
        alive = xp.broadcast_to(alive, angles.shape)
        return cls(xp.sort(xp.where(alive, angles, np.inf)), alive.sum(-1, keepdims=True))

    def below(self, angles: Any) -> Any:
        xp: Any = jnp if is_traced(self, angles) else np
        place = xp.vectorize(lambda x: xp.searchsorted(x, angles), signature="(n)->(m)")
        share = place(self.ordered) / xp.maximum(self.count, 1)
        return xp.where(xp.isnan(self.ordered[..., -1:]), np.nan, share)  # NaN is sorted last.


Exits = Cumulative | Counted


def binned(exits: Exits, edges: Any) -> Array:
    """The probability of each bin. NumPy finds concrete ones, so no count of bins compiles."""
    xp: Any = jnp if is_traced(exits, edges) else np
    exits, edges = jax.tree.map(xp.asarray, (exits, edges))
    return jax.device_put(bins_from(exits.below(edges), edges))


def summary_of(
    exits: Exits, channeled: float, row: list[BentCrystal], beam: Beam, smearing_rad: Any
) -> Summary:
    scales, last = find_scales(row[-1], beam), row[-1]
    critical = float(scales.critical_angle_rad)
    edges = _fine_edges(row, beam, smearing_rad)
    below = exits.below(edges)
    count = exits.count.item() if isinstance(exits, Counted) else math.inf
    if not count:
        raise ValueError("No particle comes out of the crystal, so the beam has no peaks.")
    peaks = find_peaks(edges[_TAIL_EDGES:-_TAIL_EDGES], exits.below, critical, count)
    named = partial(
        summarise,
        np.r_[-np.inf, edges, np.inf],
        np.diff(below, prepend=0, append=1),
        planes=float(last.entry_angle_rad - last.bend_rad),
        reach=critical + 2.5 * float(smearing_rad),
        channeled=channeled,
        # What has come furthest against the bend did so in equal steps.
        incoming=peaks[-1].place * (1 - 1 / len(row)),
        least_peak=max(1e-3, _FEWEST_IN_PEAK / count),
    )
    found = named()
    if (peak := found.main_peak) and found.main_moments:
        curvature = scales.unit_length_m / critical / last.radius_m
        spread = critical * math.tanh(_SPREAD_GROWTH * curvature)
        mean = peak.place - spread if critical < last.entry_angle_rad < last.bend_rad else 0.0
        if len(row) > 1 or peak.place - mean + PEAK_WIDTHS * (spread - peak.width) > 0:
            found = named(main_from=_end_of_reflection(row, beam, critical))
    return with_peaks(found, peaks, count)


def _end_of_reflection(row: list[BentCrystal], beam: Beam, critical_rad: float) -> float:
    """How far to the bend's side reflection alone spreads the beam."""
    direction = variance = 0.0
    for crystal in row:
        force = with_charge(crystal.potential or crystal.lattice, beam.charge)
        mean, spread = _reflection(force, np.asarray(beam.pv_gev), crystal.radius_m)
        reflects = critical_rad < crystal.entry_angle_rad - direction < crystal.bend_rad
        direction, variance = direction + reflects * float(mean), variance + float(spread) ** 2
    return direction - PEAK_WIDTHS * math.sqrt(variance)


@brief_program
def _reflection(potential: Potential, pv_gev: Any, radius_m: Any) -> tuple[Array, Array]:
    cells: Any = cut_into_cells(potential)
    return mean_angle(cells, pv_gev, radius_m), angle_spread(cells, pv_gev, radius_m)


def default_range(
    exits: Exits, row: list[BentCrystal], beam: Beam, smearing_rad: Any
) -> tuple[float, float]:
    edges = _fine_edges(row, beam, smearing_rad)
    if np.isnan(below := exits.below(edges)).any():
        raise ValueError("The result for this beam is NaN, so it has no range. Check the units.")
    low, high = quantiles(edges, below, [_TAIL, 1 - _TAIL])
    margin = (high - low) / 100 + (edges[-1] - edges[0]) * 1e-9
    return float(low - margin), float(high + margin)


def _fine_edges(row: list[BentCrystal], beam: Beam, smearing_rad: Any) -> NDArray:
    """Edges that are much closer than any peak is wide, and thin out in the far tails."""
    critical = max(float(find_scales(crystal, beam).critical_angle_rad) for crystal in row)
    length, bend = np.sum([(crystal.length_m, crystal.bend_rad) for crystal in row], axis=0)
    scattering = max(highland_width(crystal.material, beam, length) for crystal in row)
    margin = 8 * math.hypot(scattering, beam.divergence_rad, smearing_rad) + 2 * critical
    low, high = -bend - margin, 2 * len(row) * critical + margin
    tail = margin * np.expm1(np.linspace(0, 8, _TAIL_EDGES + 1)[1:])
    return np.r_[low - tail[::-1], np.linspace(low, high, _EVEN_EDGES), high + tail]
