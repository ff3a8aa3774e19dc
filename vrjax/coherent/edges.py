"""The edges of a histogram of angles, as an argument."""

from typing import Any

import numpy as np
from jax.typing import ArrayLike

from vrjax.numerics.arguments import Rule, checked, is_traced

_NUMBER = Rule(lambda x: abs(x) <= np.inf, "a number")


def checked_edges(edges_rad: ArrayLike) -> Any:
    """A rising vector, which may start at −inf and end at inf."""
    edges = checked("edges_rad", edges_rad, _NUMBER)
    if edges.ndim != 1 or edges.size < 2:
        raise ValueError(
            f"edges_rad must be a vector of at least two angles, got shape {edges.shape}. "
            "For example, numpy.linspace(0, 2e-5, 101) makes 100 bins."
        )
    if not is_traced(edges):
        given = np.asarray(edges)  # Under jit, comparing even concrete JAX arrays gives a tracer.
        if (falls := np.flatnonzero(given[1:] < given[:-1])).size:
            before, after = given[falls[0] : falls[0] + 2]
            raise ValueError(f"edges_rad must rise, got {after:g} after {before:g}. Sort them.")
    return edges
