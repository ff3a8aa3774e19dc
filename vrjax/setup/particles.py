"""`Particles`: where each is, where it goes, and how fast."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from vrjax.numerics.arguments import FINITE, Rule, aligned, checked, is_traced
from vrjax.numerics.errors import ArgumentError, Name

_SLOPE = Rule(lambda x: abs(x) < 1, "between −1 and 1"), "The unit is rad, not µrad."
_RULES = {
    "x_m": (FINITE, ""),
    "x_slope": _SLOPE,
    "y_m": (FINITE, ""),
    "y_slope": _SLOPE,
    "delta": (Rule(lambda x: (x > -1) & (x < np.inf), "finite and above −1"), "It is Δp/p."),
}
_ANY = Rule(lambda x: np.True_, "")


class Particles(eqx.Module):
    """Particles in one plane across the beam's axis. All fields are broadcast to one shape.

    The crystal bends towards +x. The origin is at mid-height, on the edge of its convex side.

    Args:
        x_m: Across the planes.
        x_slope: dx/dz.
        y_m: Along the planes.
        y_slope: dy/dz.
        delta: Δp/p, from the beam's momentum.
        alive: `track` leaves the others as they are, and their numbers may be anything.

    Attributes:
        channeled: Whether it was trapped between two planes where it left the last crystal.
        path_m: The length that it crossed inside that crystal.
    """

    x_m: Any
    x_slope: Any
    y_m: Any
    y_slope: Any
    delta: Any
    alive: Any
    channeled: Any
    path_m: Any

    def __init__(
        self,
        x_m: ArrayLike,
        x_slope: ArrayLike,
        y_m: ArrayLike = 0.0,
        y_slope: ArrayLike = 0.0,
        delta: ArrayLike = 0.0,
        alive: ArrayLike = True,
    ) -> None:
        given = dict(zip(_RULES, (x_m, x_slope, y_m, y_slope, delta), strict=True))
        # NumPy compiles nothing for a new count.
        xp: Any = jnp if is_traced(given, alive) else np
        living = xp.asarray(alive)
        if living.dtype != bool:
            raise ArgumentError(Name("alive"), f" must be True or False, got {alive!r}.")
        given = {n: x if is_traced(x) else np.asarray(x) for n, x in given.items()}
        numbers = {name: checked(name, x, _ANY) for name, x in given.items()}
        *values, self.alive = xp.broadcast_arrays(*aligned(**numbers, alive=living))
        for (name, (rule, remedy)), value in zip(_RULES.items(), values, strict=True):
            # A concrete number is refused even if another is traced.
            known = not is_traced(given[name], alive)
            mask, own = np.broadcast_arrays(alive, numbers[name]) if known else (self.alive, value)
            found = checked(name, (np if known else jnp).where(mask, own, 0), rule, remedy)
            setattr(self, name, value if known else jnp.where(mask, found, value))
        self.channeled, self.path_m = xp.zeros_like(self.alive), xp.zeros_like(self.x_m)
