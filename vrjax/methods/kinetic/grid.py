"""The solver's grid. Positions are in periods, and angles in units of θc.

The planes matter only within a few θc of their own direction, so only that *window* has a grid in
x. The *outer* array holds the rest of the beam by angle alone, at the same spacing. It is periodic,
and wide enough that no part of the beam meets itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from vrjax.numerics.arguments import is_traced
from vrjax.potentials.crystals import ThermalCrystal
from vrjax.potentials.lattices import ELEMENTS

WINDOW = 3.2  # The window's half-width.
STEPS_PER_BLOCK = 16  # Probability passes between the window and the outer array once a block.
BLOCKS_PER_LEG = 16  # A gradient keeps the state once a leg, and recomputes the rest.
# Ranges of |w|. Orbits leave the window further out than they enter, so none goes to and fro.
NEAR_BARRIERS, ENTERING, LEAVING = (0.85, 1.15), (1.4, 1.85), (1.85, 2.4)

_ANGLES = 192
_OUTER_ANGLES = 4096
_LEGS = 64
_POSITIONS_PER_U = 2.4
FEWEST_POSITIONS_PER_U = 1.5


class Grid(NamedTuple):
    """Every size that is fixed at compilation."""

    positions: int
    angles: int  # in the window
    outer_angles: int
    legs: int  # the most that one crystal may take
    refinement: float
    single: bool = False  # Whether to step in float32, whatever JAX's precision.

    @property
    def spacing(self) -> float:
        return 2 * WINDOW / self.angles

    @property
    def span(self) -> float:
        """The period of the outer array."""
        return self.outer_angles * self.spacing

    @property
    def x(self) -> NDArray[np.float64]:
        return np.arange(self.positions) / self.positions

    def angle(self, count: int) -> Array:
        """The `count` angles nearest to the planes' direction, which lies between two of them."""
        return (jnp.arange(count, dtype=float) - (count - 1) / 2) * self.spacing

    def wave_number(self, count: int) -> Array:
        """Those of the real Fourier transform over `count` angles."""
        return jnp.arange(count // 2 + 1, dtype=float) * (2 * math.pi / (count * self.spacing))


def choose_grid(lattices: Sequence[ThermalCrystal], refinement: float, capacity: int) -> Grid:
    """The grid for these planes. `capacity` multiplies the outer array's span and the legs."""
    periods_per_u = max(map(_periods_per_u, lattices))
    return Grid(
        positions=_fast_size(refinement * max(_POSITIONS_PER_U * periods_per_u, 48)),
        angles=_fast_size(refinement * _ANGLES),
        outer_angles=_fast_size(refinement * _OUTER_ANGLES) * capacity,
        legs=math.ceil(refinement * _LEGS) * capacity,
        refinement=refinement,
    )


def rise(value: ArrayLike, start: float, end: float) -> Array:
    """A smooth step in |value|, from 0 at `start` to 1 at `end`."""
    t = jnp.clip((jnp.abs(value) - start) / (end - start), 0, 1)
    return t**3 * (10 - t * (15 - 6 * t))


def damped_wave(damping: ArrayLike, phase: Array) -> Array:
    """exp(−damping − i·phase), which compiles to far less than that of any complex number."""
    size = jnp.exp(-jnp.asarray(damping, phase.dtype))
    return lax.complex(size * jnp.cos(phase), -size * jnp.sin(phase))


def middle(values: Array, count: int) -> Array:
    """The `count` central elements of the last axis."""
    margin = (values.shape[-1] - count) // 2
    return values[..., margin : margin + count]


def widened(values: Array, count: int) -> Array:
    """`values` in the middle of `count` zeros, on the last axis."""
    margin = (count - values.shape[-1]) // 2
    return jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(margin, margin)])


def _periods_per_u(lattice: ThermalCrystal) -> float:
    """By the material's usual u where that will do, so that a nearby or traced u shares a grid."""
    element = ELEMENTS[lattice.material]
    usual = element.lattice_constant * lattice._planes.period / element.u
    if is_traced(lattice.u, lattice.lattice_constant):
        return usual
    edge, u = np.asarray(lattice.lattice_constant), np.asarray(lattice.u)
    actual = float(np.max(edge * lattice._planes.period / u, initial=0))
    return actual if actual > 1.3 * usual else usual


def _fast_size(least: float) -> int:
    """The next size with small factors, which keeps the Fourier transforms quick."""
    return min(m << k for m in (8, 10, 12, 14) for k in range(1, 24) if m << k >= least - 1e-9)
