"""An uneven bend. `profile` is c₁, c₂, …, and `depth` the share of the length, from 0 to 1."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from vrjax.numerics.arguments import FINITE, aligned, checked, is_traced, nan_unless
from vrjax.numerics.errors import ArgumentError, Name

_DEPTHS = np.linspace(0, 1, 257)  # at which the curvature's sign is checked
_ROUNDING = 1e-6


def relative_curvature(profile: Sequence[Any], depth: Any) -> Any:
    """The curvature over its mean: 1 + Σ cₙ·Pₙ(2·depth − 1)."""
    legendre = _legendre(len(profile), 2 * depth - 1)
    return sum((c * p for c, p in zip(profile, legendre[1:], strict=True)), legendre[0])


def share_of_bend(profile: Sequence[Any], depth: Any) -> Any:
    """How far the planes have turned, over the whole bend: the integral of the above."""
    p = _legendre(len(profile) + 1, 2 * depth - 1)
    return sum((c * (p[n + 1] - p[n - 1]) / (4 * n + 2) for n, c in enumerate(profile, 1)), depth)


def checked_profile(profile: Any) -> tuple[Any, ...]:
    """The terms, if the curvature keeps its sign."""
    name = "curvature_profile"
    if not (isinstance(profile, Sequence) or np.ndim(profile)):
        raise ArgumentError(Name(name), f" must be a tuple, (c₁, c₂, …), got {profile!r}.")
    terms = tuple(checked(name, term, FINITE) for term in profile)
    if not terms:
        return ()
    xp: Any = jnp if is_traced(terms) else np
    same_rank = aligned(**{f"curvature_{n}": xp.asarray(c) for n, c in enumerate(terms, 1)})
    depths = _DEPTHS.reshape(-1, *[1] * same_rank[0].ndim)
    least = relative_curvature([c[None] for c in same_rank], depths).min(0)
    if is_traced(least):
        return tuple(nan_unless(least >= -_ROUNDING, jnp.asarray(term)) for term in terms)
    if np.any(least < -_ROUNDING):
        raise ArgumentError(
            Name(name),
            f" takes the curvature down to {least.min():.3g} of its mean. It may not change its "
            "sign: give smaller terms.",
        )
    return terms


def _legendre(degree: int, t: Any) -> list[Any]:
    """P₀(t) … P_degree(t), by Bonnet's recurrence."""
    p = [1 + 0 * t, t]
    for n in range(1, degree):
        p.append(((2 * n + 1) * t * p[n] - n * p[n - 1]) / (n + 1))
    return p[: degree + 1]
