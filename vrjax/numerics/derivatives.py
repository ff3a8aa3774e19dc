"""First derivatives by rules of their own, in both modes.

`custom_vjp` would forbid forward mode, and JAX cannot transpose a `custom_jvp` that holds a loop
of traced length. So the derivative is a primitive: a linear map that knows its own transpose.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


class _Map(NamedTuple):
    """One linear map `(point, vectors) -> vectors`, in two ways."""

    quick: Callable[[Any, list[Array]], list[Array]]
    differentiable: Callable[[Any, list[Array]], list[Array]]


def with_quick_derivatives(
    function: Callable[..., Array], forward: Callable[..., Array], gradient: Callable[..., Any]
) -> Callable[..., Array]:
    """`function`, which JAX itself then differentiates only for second and higher derivatives.

    `forward` is the same function, for forward mode alone. `gradient(weight, *arguments)` is the
    gradient of Σ weight·function in each argument. The result must have the last one's shape.
    """
    wrapped = eqx.filter_custom_jvp(lambda arguments: function(*arguments))

    @wrapped.def_jvp
    def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
        vectors, structure = jax.tree.flatten(tangents[0])
        moving = jax.tree.map(eqx.is_array, tangents[0], is_leaf=lambda x: x is None)

        def push(f: Callable[..., Array]) -> Any:
            return lambda point, d: [eqx.filter_jvp(f, point, jax.tree.unflatten(structure, d))[1]]

        def pull(point: Any, weight: list[Array]) -> list[Array]:
            return jax.tree.leaves(eqx.filter(gradient(*weight, *point), moving))

        def pull_by_jax(point: Any, weight: list[Array]) -> list[Array]:
            moved, still = eqx.partition(point, moving)
            _, back = jax.vjp(lambda moved: function(*eqx.combine(moved, still)), moved)
            return jax.tree.leaves(back(*weight))

        maps = _Map(push(forward), push(function)), _Map(pull, pull_by_jax)
        [point] = primals
        return wrapped(point), _apply(maps, point, vectors, like=[point[-1]])[0]

    return lambda *arguments: wrapped(arguments)


def _apply(maps: tuple[_Map, _Map], point: Any, vectors: Any, like: Any) -> list[Array]:
    """The first of two maps that are each other's transposes. It gives arrays `like` those."""
    operands, tree = jax.tree.flatten((point, vectors, like))
    return _linear.bind(*operands, tree=tree, maps=maps)


def _evaluate(*operands: Array, tree: Any, maps: tuple[_Map, _Map]) -> list[Array]:
    return maps[0].quick(*tree.unflatten(operands)[:2])


def _differentiate(primals: Any, tangents: Any, *, tree: Any, maps: tuple[_Map, _Map]) -> Any:
    tangents = [None if isinstance(x, ad.Zero) else x for x in tangents]
    operands = (tree.unflatten(each)[:2] for each in (primals, tangents))
    results, changes = eqx.filter_jvp(maps[0].differentiable, *operands)
    return results, [0 * x if d is None else d for x, d in zip(results, changes, strict=True)]


def _transpose(weights: Any, *operands: Any, tree: Any, maps: tuple[_Map, _Map]) -> list[Any]:
    point, vectors, _ = tree.unflatten(operands)
    like = [ad.zeros_like_aval(x.aval) if ad.is_undefined_primal(x) else x for x in vectors]
    pulled = _apply(maps[::-1], point, [*map(ad.instantiate_zeros, weights)], like)
    return [None] * len(jax.tree.leaves(point)) + pulled + [None] * len(weights)


def _batch(operands: Any, axes: Any, *, tree: Any, maps: tuple[_Map, _Map]) -> Any:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    (point, *rest), (point_axes, *rest_axes) = tree.unflatten(operands), tree.unflatten(axes)
    rest = jax.tree.map(lambda x, axis: batching.bdim_at_front(x, axis, size), rest, rest_axes)
    results = _apply(jax.tree.map(lambda f: jax.vmap(f, (point_axes, 0)), maps), point, *rest)
    return results, [0] * len(results)


_linear = Primitive("linear_map")
_linear.multiple_results = True
_linear.def_impl(_evaluate)
_linear.def_abstract_eval(lambda *operands, tree, maps: tree.unflatten(operands)[2])
mlir.register_lowering(_linear, mlir.lower_fun(_evaluate))
ad.primitive_jvps[_linear] = _differentiate
ad.primitive_transposes[_linear] = _transpose
batching.primitive_batchers[_linear] = _batch
