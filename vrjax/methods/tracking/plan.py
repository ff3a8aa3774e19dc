"""What the tracker works out before the first step, for each particle of a vector.

Distances across the beam are in periods, angles in θc and depths in d/θc, as in `Medium`. The
tracker's x points against the bend.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vrjax.matter.collisions import Law
from vrjax.matter.medium import Medium
from vrjax.matter.nuclear import Nuclear

# A block has one word of random signs and at most one hard collision. A round has one decision.
STEPS_PER_BLOCK = 64
BLOCKS_PER_ROUND = 4
# The angle to the planes, in θc, from which a particle leaps.
SWITCH = 2.75

# A step crosses at most this many u. The harmonic of V that it then meets in the same phase at
# every step has been damped by exp(−2π²/2²), or 140 times, by the atoms' vibration.
_STRIDE = 2.0
# Steps allow for at least this speed, which keeps a channeled particle's orbit accurate.
_LEAST_SPEED = 3.0
# Steps are shortened until every collision of more than this many θc is drawn singly. Lumping
# wider ones dechannels too many: at 0.25, a point too many of 855 MeV electrons in 30 µm.
_WIDEST_SOFT = 0.12


class Rays(NamedTuple):
    """Each particle, and the crystal as that particle meets it."""

    number: Any  # which chooses its random stream
    sent: Any  # If not, nothing happens to it.
    momentum_gev: Any
    mass_gev: Any
    length_m: Any
    radius_m: Any
    profile: tuple[Any, ...]
    entry_angle_rad: Any
    miscut_rad: Any
    y_slope: Any
    gaps_m: tuple[Any, ...]  # How far it is inside the convex, concave, lower and upper face.
    nuclear: Any  # 1, or 0 for no nuclear collisions
    breakup_per_m: Any
    switch: Any


class Plan(NamedTuple):
    """In float32. Tuples of two hold the nuclei's entry and the electrons'."""

    length: Array
    curvature: Array  # its mean
    profile: tuple[Array, ...]
    miscut: Array
    y_slope: Array
    switch: Array  # The speed from which it leaps.
    block: Array  # The length of a block of steps.
    laws: tuple[Law, ...]  # whose strengths include the mean density
    diffusion: Array
    hard_square: Array  # θ² above which a block draws a collision singly
    soft_variances: tuple[Array, ...]  # of the other collisions, in one direction, per unit depth
    nuclear: Nuclear  # with rates per unit depth
    unit_gev: Array  # The momentum times θc.

    @property
    def steps(self) -> Array:
        """How many a particle takes that never leaps."""
        return jnp.where(self.length > 0, STEPS_PER_BLOCK * self.length / self.block, 0)

    @property
    def curvatures(self) -> tuple[Array, Array]:
        return _curvatures(self.curvature, self.profile)

    @property
    def screening(self) -> Array:
        return _least_screening(self.laws)


def make_plan(medium: Medium, peaks: tuple[Array, ...], nuclear: Nuclear, rays: Rays) -> Plan:
    """`peaks` are the highest densities, each over its mean."""
    length, curvature = medium.time(rays.length_m), medium.curvature(rays.radius_m)
    tightest = _curvatures(curvature, rays.profile)[1]
    laws = tuple(Law(*(x[target] for x in medium.laws)) for target in range(2))
    # On a plane, collisions of more than θ come at most at the rate `densest`/θ².
    densest = sum(law.strength * peak for law, peak in zip(laws, peaks, strict=True))

    # All steps are equal: ones that followed the speed would not be symplectic, and would heat.
    reach = STEPS_PER_BLOCK * _STRIDE * medium.thermal_width
    switch = jnp.sqrt(rays.switch**2 + 2 * tightest)
    fastest = jnp.maximum(jnp.sqrt(switch**2 + 2 * reach * tightest), _LEAST_SPEED)
    block = jnp.minimum(reach / fastest, (_WIDEST_SOFT**2 + _least_screening(laws)) / densest)
    # The thinnest crystal still has a round of steps, so that its soft kicks add up to a Gaussian.
    block = jnp.minimum(block, length / BLOCKS_PER_ROUND)
    hard_square = jnp.maximum(densest * block - _least_screening(laws), 0)

    kinds = "absorption", "elastic", "quasi_elastic", "diffractive"
    rates = {kind: rays.nuclear * getattr(nuclear, kind) * medium.unit_length for kind in kinds}
    rates["absorption"] += rays.breakup_per_m * medium.unit_length
    plan = Plan(
        length=length,
        curvature=curvature,
        profile=rays.profile,
        miscut=rays.miscut_rad / medium.critical_angle,
        y_slope=rays.y_slope / medium.critical_angle,
        # A leap averages over the period, so a particle that crosses only a few takes steps.
        switch=jnp.maximum(switch, BLOCKS_PER_ROUND * reach / jnp.maximum(length, 1e-20)),
        block=block,
        laws=laws,
        diffusion=medium.diffusion,
        hard_square=hard_square,
        soft_variances=tuple(variance_below(law, hard_square) for law in laws),
        nuclear=nuclear._replace(**rates),
        unit_gev=rays.momentum_gev * medium.critical_angle,
    )
    return jax.tree.map(lambda x: x.astype(jnp.float32), plan)


def variance_below(law: Law, square: Array) -> Array:
    """½·∫ θ² dσ up to θ² = `square`."""
    low = law.screening**2
    # The two meet only for particles as slow as the atom's electrons, and the formula is 0/0 there.
    high = jnp.maximum(law.cutoff**2, 2 * low)
    ratio = low / high
    logarithm = jnp.log1p(square * (1 - ratio) / low / (1 + square / high))
    integral = (1 + ratio) / (1 - ratio) * logarithm - square / (square + low)
    return law.strength * jnp.maximum(integral - square / (square + high), 0) / (1 - ratio) ** 2 / 2


def _curvatures(mean: Array, profile: tuple[Array, ...]) -> tuple[Array, Array]:
    """Bounds from below and from above. No Legendre polynomial is larger than 1."""
    swing = sum(abs(term) for term in profile)
    return mean * jnp.maximum(1 - swing, 0), mean * (1 + swing)


def _least_screening(laws: tuple[Law, ...]) -> Array:
    """The smaller θ0². Neither law is above Rutherford's with this screening."""
    return jnp.minimum(*(law.screening for law in laws)) ** 2
