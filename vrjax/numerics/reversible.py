"""Reverse-mode derivatives through loops whose length is traced."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero


def reversible(function: Callable[..., Array]) -> Callable[..., Array]:
    """`function` of float arrays, made differentiable in every mode by forward mode alone.

    JAX cannot transpose a `while_loop`, but it can transpose a product with the loop's Jacobian.
    Nothing is stored per iteration. The price is one tangent for each element of the arguments
    that are being differentiated, so apply this to one problem and `vmap` the result.
    """
    wrapped = jax.custom_jvp(function)

    @partial(wrapped.defjvp, symbolic_zeros=True)
    def jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]

        def value_and_jacobian(*arguments: Array) -> Array:
            twice = lambda *a: (function(*a),) * 2  # noqa: E731
            blocks, value = jax.jacfwd(twice, moving, has_aux=True)(*arguments)
            return jnp.concatenate([a.reshape(*value.shape, -1) for a in (value, *blocks)], -1)

        columns = reversible(value_and_jacobian)(*primals)
        direction = jnp.concatenate([tangents[i].ravel() for i in moving])
        return columns[..., 0], jnp.tensordot(columns[..., 1:], direction, 1, precision="highest")

    return wrapped
