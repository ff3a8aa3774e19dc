"""Refusing a point that lies outside the range of a formula."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from vrjax.numerics.arguments import as_float, is_traced, nan_unless
from vrjax.reflection.beam import checked_beam


def float_beam(pv_gev: Any, radius_m: Any) -> tuple[Array, Array]:
    """pv and the radius, checked and aligned, in JAX's current precision."""
    pv, radius = checked_beam(pv_gev, radius_m)
    return as_float(pv), as_float(radius)


def require(result: Array, holds: Any, explain: Callable[..., str], *figures: Any) -> Array:
    """`result` if `holds` everywhere. Otherwise raise, or under tracing give NaN at those points.

    The error's message is `explain(*figures)`, with each figure taken at the first such point.
    """
    if is_traced(result, holds, figures):
        return nan_unless(holds, result)
    holds, *arrays = np.broadcast_arrays(holds, *figures)
    if not holds.all():
        raise ValueError(explain(*(float(array[~holds][0]) for array in arrays)))
    return result
