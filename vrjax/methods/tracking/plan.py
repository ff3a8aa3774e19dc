"""What the tracker works out before the first step: step sizes and which hits are soft."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from vrjax.matter.collisions import Law
from vrjax.matter.medium import find_medium
from vrjax.methods.tracking.tables import Tables, tabulate
from vrjax.numerics.arguments import as_float
from vrjax.numerics.quadrature import gauss_legendre
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal

# A block has one word of random signs and at most one hard collision. A round has one decision.
STEPS_PER_BLOCK = 64
BLOCKS_PER_ROUND = 4

# A step crosses at most this many u. The harmonic of V that it then meets in the same phase at
# every step has been damped by exp(−2π²/2²), or 140 times, by the atoms' vibration.
_STRIDE = 2.0
# The speed that steps allow for beyond a free particle's: in θc, and in rms scattering angles.
_CRITICAL_ANGLES, _WIDTHS = 3.0, 2.0
# Steps are shortened until every collision of more than this many θc is drawn singly. Lumping
# wider ones dechannels too many: at 0.25, a point too many of 855 MeV electrons in 30 µm.
_WIDEST_SOFT = 0.12


class Plan(NamedTuple):
    """One particle's crossing. Tuples hold the nuclei's entry and the electrons'."""

    unit_rad: Array  # θc
    length: Array
    curvature: Array
    entry_angle: Array
    stride: Array  # the most that a step may move x
    least_speed: Array  # that steps allow for
    laws: tuple[Law, ...]  # whose strengths include the mean density
    hard_square: Array  # θ² above which a collision is drawn singly
    soft_variances: tuple[Array, ...]  # of the other collisions, in one direction, per unit depth

    def step(self, depth: Array) -> Array:
        """The step's length. It follows the angle between the planes and the incoming line.

        No particle is much faster than one that has kept to that line. A step that followed the
        particle's own speed would not be symplectic, and would heat the beam.
        """
        free_speed = self.curvature * depth - self.entry_angle
        return self.stride / jnp.sqrt(free_speed**2 + self.least_speed**2)

    def steps(self) -> Array:
        """How many the crossing takes, to a few percent."""
        nodes, weights = gauss_legendre(6)
        per_depth = (
            float(weight) / self.step(float(node) * self.length)
            for node, weight in zip(nodes, weights, strict=True)
        )
        return self.length * sum(per_depth)


@eqx.filter_jit
def prepare(crystal: BentCrystal, beam: Beam) -> tuple[Tables, Plan, Array]:
    """The tables and the plan in float32, and the number of steps. Plans broadcast together.

    The crystal's geometry and the beam's momentum and mass may be arrays, of one rank.
    """
    medium = find_medium(crystal, beam)
    tables, unit_rad = tabulate(medium), medium.critical_angle
    length, curvature = medium.time(crystal.length_m), medium.curvature(crystal.radius_m)
    scaled = tuple(Law(*(x[target] for x in medium.laws)) for target in range(2))
    # On a plane, collisions of more than θ come at most at the rate `densest`/θ².
    peaks = tables.densities(jnp.arange(tables.force.size))
    densest = sum(law.strength * n.max() for law, n in zip(scaled, peaks, strict=True))
    variance = length * sum(_variance_below(law, jnp.ones_like(unit_rad)) for law in scaled)

    stride = _STRIDE * medium.thermal_width
    block = STEPS_PER_BLOCK * stride
    turning = 4 * block * curvature  # so that the planes turn little within a block
    least_speed = jnp.maximum(
        jnp.sqrt(_CRITICAL_ANGLES**2 + _WIDTHS**2 * variance + turning),
        block * densest / (_WIDEST_SOFT**2 + least_screening(scaled)),
    )
    # The thinnest crystal still has a round of steps, so that its soft kicks add up to a Gaussian.
    longest_block = jnp.minimum(block / least_speed, length / BLOCKS_PER_ROUND)
    least_speed = jnp.where(length > 0, block / longest_block, least_speed)
    hard_square = jnp.maximum(densest * longest_block - least_screening(scaled), 0)

    soft = tuple(_variance_below(law, hard_square) for law in scaled)
    plan = Plan(
        unit_rad,
        length,
        curvature,
        crystal.entry_angle_rad / unit_rad,
        stride,
        least_speed,
        scaled,
        hard_square,
        soft,
    )
    return tables, jax.tree.map(lambda x: x.astype(jnp.float32), plan), plan.steps()


def least_screening(laws: tuple[Law, ...]) -> Array:
    """The smaller θ0². Neither law is above Rutherford's with this screening."""
    return jnp.minimum(*(law.screening for law in laws)) ** 2


def _variance_below(law: Law, square: Array) -> Array:
    """½·∫ θ² dσ up to θ² = `square`. The integrand is smooth in ln(θ² + θ0²)."""
    nodes, weights = (as_float(x).reshape(-1, *[1] * square.ndim) for x in gauss_legendre(24))
    law = jax.tree.map(lambda x: x[None], law)
    span = jnp.log1p(square[None] / law.screening**2)
    squares = law.screening**2 * jnp.expm1(nodes * span)
    integrand = squares * law.per_square(squares) * (squares + law.screening**2)
    return jnp.sum(weights * span * integrand, axis=0) / 2
