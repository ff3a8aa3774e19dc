"""Reverse-mode derivatives through loops whose length is traced."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero


def call_reversibly(function: Callable[..., Array], *arguments: Any) -> Array:
    """`function(*arguments)`, differentiable in every mode by way of forward mode alone.

    JAX cannot transpose a `while_loop`, but it can transpose a product with the loop's Jacobian.
    Nothing is stored per iteration. The price is one tangent for each element of the arguments
    that are being differentiated, so apply this to one problem and `vmap` the result. The
    arguments are pytrees, and `function` must close over nothing traced.
    """
    arrays, fixed = eqx.partition(arguments, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    def of_leaves(*leaves: Array) -> Array:
        return function(*eqx.combine(jax.tree.unflatten(structure, leaves), fixed))

    return _reversible(of_leaves)(*leaves)


def _reversible(function: Callable[..., Array]) -> Callable[..., Array]:
    wrapped = jax.custom_jvp(function)

    @partial(wrapped.defjvp, symbolic_zeros=True)
    def jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        moving = [
            i
            for i, tangent in enumerate(tangents)
            if not isinstance(tangent, SymbolicZero) and eqx.is_inexact_array(primals[i])
        ]

        def value_and_jacobian(*arguments: Array) -> Array:
            twice = lambda *a: (function(*a),) * 2  # noqa: E731
            blocks, value = jax.jacfwd(twice, moving, has_aux=True)(*arguments)
            return jnp.concatenate([a.reshape(*value.shape, -1) for a in (value, *blocks)], -1)

        columns = _reversible(value_and_jacobian)(*primals)
        direction = jnp.concatenate([tangents[i].ravel() for i in moving])
        return columns[..., 0], jnp.tensordot(columns[..., 1:], direction, 1, precision="highest")

    return wrapped
