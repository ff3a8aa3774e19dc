"""Loops that bound time and memory, and can be differentiated in either mode."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Carry = TypeVar("Carry")


def bounded_loop(
    body: Callable[[Any, Carry], Carry],
    carry: Carry,
    count: Array,
    bound: int,
    fetch: Callable[[Array], Any] = lambda step: step,
) -> Carry:
    """Apply `body(fetch(step), carry)` for step = 0 … `count` − 1. `count` ≤ `bound` is traced.

    Reverse mode cannot go through `lax.while_loop`, so this is a scan that skips its spare steps,
    about √bound at a time. Under `vmap` every member runs as long as the longest, so `body` must
    leave the result alone from `count` on. `fetch` runs ahead of the loop, which spares a gradient
    from updating a whole table at every step.
    """
    count = _largest_in_batch(count)
    stride = math.isqrt(bound - 1) + 1
    steps = jnp.arange(stride * math.ceil(bound / stride)).reshape(-1, stride)

    def skipping(work: Callable[[Any, Carry], Carry]) -> Callable[[Carry, Any], Any]:
        def run_or_skip(carry: Carry, item: tuple[Array, Any]) -> tuple[Carry, None]:
            wanted, operand = item
            return lax.cond(wanted, work, lambda _, carry: carry, operand, carry), None

        return run_or_skip

    def run_stride(items: tuple[Array, Any], carry: Carry) -> Carry:
        # Recomputing a step is cheaper than storing its intermediates, zeros for skipped ones.
        return lax.scan(jax.checkpoint(skipping(body), prevent_cse=False), carry, items)[0]

    items = steps < count, jax.vmap(jax.vmap(fetch))(steps)
    return lax.scan(skipping(run_stride), carry, (items[0][:, 0], items))[0]


@jax.custom_batching.custom_vmap
def _largest_in_batch(count: Array) -> Array:
    """Keeps `lax.cond` a branch under `vmap`; with a batched predicate it would run both sides."""
    return count


@_largest_in_batch.def_vmap
def _(size: int, batched: Any, count: Array) -> tuple[Array, bool]:
    return _largest_in_batch(jnp.max(count, initial=0)), False


def map_in_chunks(function: Callable[[Array], Array], x: Array, chunk: int) -> Array:
    """An elementwise `function` of a vector, applied to `x` at most `chunk` elements at a time."""
    flat = x.ravel()
    if flat.size <= chunk:
        return function(flat).reshape(x.shape)
    chunks = -(-flat.size // chunk)
    chunk = -(-flat.size // chunks)
    padded = jnp.pad(flat, (0, chunks * chunk - flat.size), mode="edge")
    # Without the checkpoint, a gradient would keep every chunk's intermediates.
    results = lax.map(jax.checkpoint(function), padded.reshape(chunks, chunk))
    return results.ravel()[: flat.size].reshape(x.shape)
