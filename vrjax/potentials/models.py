"""The model potentials of Bondarenco, arXiv:2003.02119, each with that paper's origin of x.

Depths are in eV and lengths in Å. `charge` multiplies the potential, so −1 turns it over.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.numerics.arguments import Rule, as_float, nan_unless
from vrjax.potentials.base import ChargedPotential, Potential, checked_charge, parameter, phase

FRACTION = Rule(lambda x: (x > 0) & (x < 1), "between 0 and 1, both excluded")


class ModelPotential(Potential):
    """A potential made of a few parabolic or flat pieces."""

    _widest_cell: ClassVar[float] = 1.0
    _cell_capacity: ClassVar[int] = 8


class Parabolic(ModelPotential, ChargedPotential):
    """V = charge·depth·(2x/period − 1)² for 0 ≤ x ≤ period: a cusp at each plane."""

    depth: Any
    period: Any

    def __init__(self, depth: ArrayLike, period: ArrayLike, charge: ArrayLike = 1) -> None:
        self.depth = parameter("depth", depth)
        self.period = parameter("period", period)
        self.charge = checked_charge(charge)

    @property
    def cusps(self) -> Array:
        return as_float([0])

    def __call__(self, x: ArrayLike) -> Array:
        from_plane = 2 * jnp.abs(phase(x, self.period))
        return as_float(self.charge * self.depth) * (1 - from_plane) ** 2


class DoubleParabolic(ModelPotential, ChargedPotential):
    """A parabolic well whose barriers, at multiples of the period, have parabolic tops.

    A top takes the fraction `delta` of both the period and the depth, so the pieces join with
    equal slopes. V/charge runs from `depth` at x = 0 to zero at x = period/2.
    """

    depth: Any
    period: Any
    delta: Any

    def __init__(
        self, depth: ArrayLike, period: ArrayLike, delta: ArrayLike, charge: ArrayLike = 1
    ) -> None:
        self.depth = parameter("depth", depth)
        self.period = parameter("period", period)
        self.delta = parameter("delta", delta, FRACTION, "For a sharp top, use Parabolic.")
        self.charge = checked_charge(charge)

    @property
    def cusps(self) -> Array:
        joint = self.delta * self.period / 2
        return as_float([joint, self.period - joint])

    def __call__(self, x: ArrayLike) -> Array:
        from_plane = 2 * jnp.abs(phase(x, self.period))
        delta = as_float(self.delta)
        top = 1 - from_plane**2 / delta
        well = (1 - from_plane) ** 2 / as_float(1 - self.delta)
        return as_float(self.charge * self.depth) * jnp.where(from_plane < delta, top, well)


class TwoWell(ModelPotential, ChargedPotential):
    """Two alternating parabolic wells with barriers of one height, as in silicon (111).

    V is zero at x = 0, the bottom of the long well. The short well is centred on half the
    period, which is `width_long + width_short`.
    """

    depth_long: Any
    depth_short: Any
    width_long: Any
    width_short: Any

    def __init__(
        self,
        depth_long: ArrayLike,
        depth_short: ArrayLike,
        width_long: ArrayLike,
        width_short: ArrayLike,
        charge: ArrayLike = 1,
    ) -> None:
        self.depth_long = parameter("depth_long", depth_long)
        self.depth_short = parameter("depth_short", depth_short)
        self.width_long = parameter("width_long", width_long)
        self.width_short = parameter("width_short", width_short)
        self.charge = checked_charge(charge)

    @property
    def period(self) -> Any:
        return self.width_long + self.width_short

    @property
    def cusps(self) -> Array:
        return as_float([self.width_long / 2, self.width_long / 2 + self.width_short])

    def __call__(self, x: ArrayLike) -> Array:
        depth_long, depth_short = as_float(self.depth_long), as_float(self.depth_short)
        from_bottom = 2 * jnp.abs(phase(x, self.period))
        in_long = from_bottom * as_float(self.period / self.width_long)
        in_short = (1 - from_bottom) * as_float(self.period / self.width_short)
        energy = jnp.where(
            in_long < 1, depth_long * in_long**2, depth_long - depth_short * (1 - in_short**2)
        )
        return nan_unless(depth_short < np.inf, as_float(self.charge) * energy)


class SquareWell(ModelPotential):
    """V = −depth, between walls of no width at multiples of the period, where V = 0."""

    depth: Any
    period: Any

    def __init__(self, depth: ArrayLike, period: ArrayLike) -> None:
        self.depth = parameter("depth", depth)
        self.period = parameter("period", period)

    @property
    def cusps(self) -> Array:
        return as_float([0])

    def __call__(self, x: ArrayLike) -> Array:
        x, period = as_float(x), as_float(self.period)
        # Compared in Å: (k·period)/period is not always exactly k.
        wall = jnp.round(x / period) * period
        return nan_unless(jnp.isfinite(wall), as_float(self.depth) * jnp.where(x == wall, 0, -1))
