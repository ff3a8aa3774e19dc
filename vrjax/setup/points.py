"""Crystals and beams whose numbers are arrays, as lists of single points."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vrjax.numerics.arguments import aligned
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

    def each(self) -> Iterator[tuple[Any, ...]]:
        """The arguments at one point after another."""
        for place in range(math.prod(self.shape)):
            yield self.at({name: x[place, ...] for name, x in self.vectors.items()})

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
    """`crystal` may be a row. Vectors of NumPy arrays stay in NumPy."""
    shape = broadcast_shape(crystal, beam, **more)

    def flat(x: Any) -> Any:
        return (np if isinstance(x, np.ndarray) else jnp).broadcast_to(x, shape).ravel()

    given = named_numbers(crystal, beam) | more
    varying = {name: flat(x) for name, x in given.items() if np.ndim(x)}
    return Points(shape, varying, setter(crystal, beam, **more))


def setter(crystal: Any, beam: Beam, **more: Any) -> Callable[[dict[str, Any]], tuple[Any, ...]]:
    """A function that gives the arguments back, with other values for some named numbers."""
    leaves, structure = jax.tree.flatten((crystal, beam, *more.values()))
    numbered = jax.tree.unflatten(structure, range(len(leaves)))
    places = named_numbers(*numbered[:2]) | dict(zip(more, numbered[2:], strict=True))

    def at(point: dict[str, Any]) -> tuple[Any, ...]:
        new = {places[name]: value for name, value in point.items()}
        return jax.tree.unflatten(structure, [new.get(*item) for item in enumerate(leaves)])

    return at
