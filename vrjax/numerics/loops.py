"""Loops whose length is traced, and which can still be differentiated in either mode."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from vrjax.numerics.schedule import largest_in_batch

Carry = TypeVar("Carry")
Visit = Callable[[Array, Any, Carry, Any], tuple[Carry, Any]]


def bounded_loop(
    body: Callable[[Any, Carry], Carry], carry: Carry, count: Array, bound: int, items: Any = None
) -> Carry:
    """Apply `body(step, carry)` for step = 0 … `count` − 1. `count` ≤ `bound` is traced.

    Reverse mode cannot go through `lax.while_loop`, so this is a scan that skips its spare steps.
    Under `vmap` every member runs as long as the longest, so `body` must leave the result alone
    from `count` on. If there are `items`, `body` gets each of them in place of the step.
    """
    steps = jnp.arange(bound)
    # Recomputing a step is cheaper than storing its intermediates, zeros for skipped ones.
    recomputed = partial(jax.checkpoint, prevent_cse=False)

    def run_or_skip(carry: Carry, step: tuple[Array, Any]) -> tuple[Carry, None]:
        wanted, item = step
        return lax.cond(wanted, recomputed(body), lambda _, carry: carry, item, carry), None

    wanted = steps < largest_in_batch(count)
    return lax.scan(recomputed(run_or_skip), carry, (wanted, steps if items is None else items))[0]


def searching_loop(
    visit: Visit[Carry], given: Any, carry: Carry, count: Array, bound: int
) -> Carry:
    """A `bounded_loop` of `carry, roots = visit(step, given, carry, None)`, which seeks roots.

    It is a plain loop until it is differentiated. Then it runs once to find the roots, and again
    with each step's roots in place of None, so that the derivative holds no search. `visit` must
    close over nothing traced.
    """
    return _searching_loop((given, carry), visit, largest_in_batch(count), bound)


def plain_loop(visit: Visit[Carry], given: Any, carry: Carry, count: Array, bound: int) -> Carry:
    """A `searching_loop` that is quicker in forward mode, and has no reverse mode."""
    count = largest_in_batch(count)
    return lax.fori_loop(0, count, lambda step, carry: visit(step, given, carry, None)[0], carry)


@eqx.filter_custom_jvp
def _searching_loop(inputs: Any, visit: Visit[Carry], count: Array, bound: int) -> Carry:
    given, carry = inputs
    return plain_loop(visit, given, carry, count, bound)


@_searching_loop.def_jvp
def _(primals: Any, tangents: Any) -> Any:
    inputs, visit, count, bound = primals
    roots = _all_roots(lax.stop_gradient(inputs), visit, count, bound)

    def retrace(inputs: Any) -> Any:
        given, carry = inputs

        def revisit(item: tuple[Array, Any], carry: Any) -> Any:
            return visit(item[0], given, carry, item[1])[0]

        return bounded_loop(revisit, carry, count, bound, (jnp.arange(bound), roots))

    return eqx.filter_jvp(retrace, (inputs,), tangents[:1])


def _all_roots(inputs: Any, visit: Visit[Any], count: Array, bound: int) -> Any:
    """The roots of every step, along a new first axis."""
    given, carry = inputs
    search = jax.jit(lambda step, carry: visit(step, given, carry, None))

    def record(step: Array, state: Any) -> Any:
        carry, roots = search(step, state[0])
        return carry, jax.tree.map(lambda kept, x: kept.at[step].set(x), state[1], roots)

    _, like = search(count, carry)
    blank = jax.tree.map(lambda x: jnp.zeros_like(x, shape=(bound, *x.shape)), like)
    return lax.fori_loop(0, count, record, (carry, blank))[1]
