"""Crystals and beams whose numbers are arrays, as lists of single points."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from vrjax.numerics.arguments import aligned, as_float
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, numbers

_BEAM = "momentum_gev", "divergence_rad", "charge", "mass_gev"


class Points(NamedTuple):
    """`at` gives the arguments of `points` back, for one element of each of the `vectors`."""

    shape: tuple[int, ...]
    vectors: dict[str, Any]  # The numbers that vary, broadcast and flattened, by name.
    at: Callable[[dict[str, Any]], tuple[Any, ...]]

    def shaped(self, results: Any) -> Any:
        """`results`, whose first axis counts the points, in the broadcast shape."""
        return jax.tree.map(lambda x: x.reshape(self.shape + x.shape[1:]), results)

    def vmap(self, function: Callable[..., Any]) -> Any:
        """`function(crystal, beam, *more)` at every point at once."""
        if not self.shape:
            return function(*self.at({}))
        each = jax.vmap(lambda point: function(*self.at(point)), axis_size=math.prod(self.shape))
        return self.shaped(each(self.vectors))


def check_types(crystal: Any, beam: Any) -> None:
    for name, value, kind in ("crystal", crystal, BentCrystal), ("beam", beam, Beam):
        if not isinstance(value, kind):
            raise ValueError(f"{name} must be a vrjax.{kind.__name__}, got {type(value).__name__}.")


def named_numbers(crystal: BentCrystal | list[BentCrystal], beam: Beam) -> dict[str, Any]:
    """Every leaf that broadcasts, of a beam and a crystal or a row of them."""
    row = crystal if isinstance(crystal, list) else [crystal]
    return {
        name if len(row) == 1 else f"{name} of crystal {place}": value
        for place, one in enumerate(row, 1)
        for name, value in numbers(one).items()
    } | {name: getattr(beam, name) for name in _BEAM}


def broadcast_shape(crystal: Any, beam: Beam, **more: Any) -> tuple[int, ...]:
    """Of the crystal, the beam and any `more` arrays. If they have none, this names them."""
    arrays = named_numbers(crystal, beam) | more
    shapes = {name: np.broadcast_to(0, np.shape(x)) for name, x in arrays.items()}
    return np.broadcast_shapes(*(x.shape for x in aligned(**shapes)))


def points(crystal: Any, beam: Beam, **more: Any) -> Points:
    """For use inside a `program`, where every number is an array of its own."""
    shape = broadcast_shape(crystal, beam, **more)

    def named(given: tuple[Any, ...]) -> dict[str, Any]:
        return named_numbers(*given[:2]) | dict(zip(more, given[2:], strict=True))

    given = crystal, beam, *more.values()

    def at(point: dict[str, Any]) -> tuple[Any, ...]:
        def where(given: tuple[Any, ...]) -> list[Any]:
            leaves = named(given)
            return [leaves[name] for name in point]

        return eqx.tree_at(where, given, list(point.values())) if point else given

    varying = {name: as_float(x) for name, x in named(given).items() if np.ndim(x)}
    return Points(shape, {n: jnp.broadcast_to(x, shape).ravel() for n, x in varying.items()}, at)
