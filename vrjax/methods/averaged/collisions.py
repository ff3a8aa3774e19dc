"""How collisions couple the levels.

With K the law across the planes, the symmetric form ½∬K(a − a′)·(φ(a) − φ(a′))·(ψ(a) − ψ(a′)) is
∬g(a − a′)·φ′(a)·ψ′(a′), where g″ = K away from 0. For φ and ψ that are linear in each cell, it
needs only the mean of g over each pair of cells. So soft and hard collisions need no split.

The law is taken as the difference of two screened Rutherford laws, with the widths θ0 and
√(θ0² + θ1²/e²). That has the same core and mean square, and a g in closed form.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from vrjax.matter.collisions import Law
from vrjax.methods.averaged.linear import contract


def couplings(laws: Law, angles: Array, reached: NDArray[np.bool_], weights: Array) -> Array:
    """The form between the rises of f, by well, side and cell, and again side and cell.

    `angles` and `reached` are by step of Q and level, and `weights` by target, well and step.
    """
    exists = reached[:, 1:]
    width = jnp.where(exists, jnp.diff(angles), 1)
    middle = angles[:, :-1] + width / 2
    row, column = np.indices((exists.shape[1],) * 2)
    # Within one side and across a = 0, the means are symmetric, so two triangles hold them all.
    same_side = row > column
    distance = abs(middle[:, :, None] + np.where(same_side, -1, 1)[None] * middle[:, None, :])
    spread = (width[:, :, None] ** 2 + width[:, None, :] ** 2) / 24
    lowest = exists & ~reached[:, :-1]
    touching = (row == column + 1)[None] | (lowest[:, :, None] & (row == column)[None])
    apart = exists[:, :, None] & exists[:, None, :] & ~touching

    far = own = beside = mirrored = jnp.zeros(())
    for law, weight in zip(map(Law._make, zip(*laws, strict=True)), weights, strict=True):
        means = jnp.where(apart, _mean_apart(law, distance, spread), 0)
        far += contract("ws,scd->wcd", weight, means)
        # Each cell touches the one below it, and the lowest its own mirror image.
        under = jnp.where(lowest, width, jnp.roll(width, 1, axis=1))
        alone, joined = _twice_integrated(law, jnp.stack([width, width + under]))
        shared = (joined - alone - jnp.where(lowest, alone, jnp.roll(alone, 1, 1))) / width / under
        near = jnp.stack([2 * alone / width**2, shared, shared])
        near = jnp.where(np.stack([exists, exists & ~lowest, lowest]), near, 0)
        sums = contract("ws,ksc->kwc", weight, near)[..., None]
        own, beside, mirrored = own + sums[0], beside + sums[1], mirrored + sums[2]

    def where(mask: NDArray[np.bool_], values: Array) -> Array:
        return jnp.where(mask[None], values, 0)

    along = where(same_side, far) + where(row == column + 1, beside) + where(row == column, own / 2)
    across = where(row < column, far) + where(row == column, (far + mirrored) / 2)
    along, across = along + along.mT, across + across.mT
    return jnp.stack([jnp.stack([along, -across], 2), jnp.stack([-across, along], 2)], 1)


def core_variance(laws: Law, time: Array | float) -> Array:
    """The angle's variance in unit time, from the collisions that come at least once in `time`."""
    softest, hardest = _widths(laws)
    often = laws.strength * time
    return laws.strength / 2 * (jnp.log1p(often / softest**2) - jnp.log1p(often / hardest**2))


def _widths(law: Law) -> tuple[Array, Array]:
    return law.screening, jnp.hypot(law.screening, law.cutoff / math.e)


def _mean_apart(law: Law, distance: Array, spread: Array) -> Array:
    """g + spread·g″. For one width t and A = √(r² + t²), g = S/(2(A + r)) and g″ = S/(2A³)."""

    def screened(width: Array) -> Array:
        square = distance**2 + width**2
        root = jnp.sqrt(square)
        return (square * root + spread * (root + distance)) / (square * root * (root + distance))

    softest, hardest = _widths(law)
    return law.strength / 2 * (screened(softest) - screened(hardest))


def _twice_integrated(law: Law, r: Array) -> Array:
    """G, where G″ = g and G(0) = G′(0) = 0."""

    def screened(width: Array) -> tuple[Array, Array]:
        root = jnp.sqrt(r**2 + width**2)
        return (r + r**2 / (root + width)) / width, 1 / (root + r) - 2 / (root + width)

    (soft, soft_rest), (hard, hard_rest) = map(screened, _widths(law))
    logarithm = jnp.log1p((soft - hard) / (1 + hard))
    return law.strength / 4 * r * (logarithm + r * (soft_rest - hard_rest) / 3)
