"""The tracker's schedule: each particle gets the kind of work that it waits for, until it ends.

A CPU gathers those that wait for one kind into short vectors, so that its time follows the work
that is left. A GPU does each kind for all and keeps the results that were wanted, so that its
launches do not depend on the particles.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from vrjax.numerics.schedule import either, kernel_boundary, largest_in_batch

LANES = 64


class Job(NamedTuple):
    """Both take what is fixed and the state: pytrees of vectors, with 32 bits or booleans."""

    is_needed: Callable[[Any, Any], Array]
    work: Callable[[Any, Any], Any]


def work_off(jobs: Sequence[Job], fixed: Any, state: Any) -> Any:
    """The state once it needs no job. No element may need two at once."""
    return either(fixed, state, cpu=partial(_gathered, jobs), gpu=partial(_masked, jobs))


def _masked(jobs: Sequence[Job], fixed: Any, state: Any) -> Any:
    def one_round(state: Any) -> Any:
        for job in jobs:
            keep = partial(jnp.where, job.is_needed(fixed, state))
            state = kernel_boundary(jax.tree.map(keep, job.work(fixed, state), state))
        return state

    fixed, state = kernel_boundary((fixed, state))
    return lax.while_loop(lambda s: _any(_needs(jobs, fixed, s)), one_round, state)


def _gathered(jobs: Sequence[Job], fixed: Any, state: Any) -> Any:
    # With a row for each element, one gather fetches all that a job reads.
    fixed_rows, size = _to_rows(fixed), len(jax.tree.leaves(state)[0])
    lanes = min(LANES, size)

    def do(number: int, job: Job, carry: tuple[Array, _Queues]) -> tuple[Array, _Queues]:
        def on_rows(fixed_rows: Array, rows: Array) -> tuple[Array, Array]:
            own = _from_rows(fixed_rows, fixed)
            new = job.work(own, _from_rows(rows, state))
            return _to_rows(new), _needs(jobs, own, new)

        def one_vector(_: Array, carry: tuple[Array, _Queues]) -> tuple[Array, _Queues]:
            rows, queues = carry
            chosen, queues = queues.pop(number, lanes)
            given = (x.at[chosen].get(mode="clip") for x in (fixed_rows, rows))
            new, needs = _as_one_kernel(on_rows, *given)
            return rows.at[chosen].set(new, mode="drop"), queues.push(chosen, needs)

        vectors = largest_in_batch(-(-carry[1].lengths[number] // lanes))
        return lax.fori_loop(0, vectors, one_vector, carry)

    def one_round(carry: tuple[Array, _Queues]) -> tuple[Array, _Queues]:
        for number, job in enumerate(jobs):
            carry = do(number, job, carry)
        return carry

    none = jnp.zeros(len(jobs), jnp.int32)
    empty = _Queues(jnp.zeros((len(jobs), size), jnp.int32), none, none)
    start = _to_rows(state), empty.push(jnp.arange(size, dtype="i4"), _needs(jobs, fixed, state))
    return _from_rows(lax.while_loop(lambda c: _any(c[1].lengths), one_round, start)[0], state)


class _Queues(NamedTuple):
    """For each job, a ring of the elements that wait for it. The ring's size stands for none."""

    rings: Array
    heads: Array
    lengths: Array

    def pop(self, job: int, count: int) -> tuple[Array, "_Queues"]:
        size, places = self.rings.shape[1], jnp.arange(count, dtype=jnp.int32)
        taken = jnp.where(jnp.arange(len(self.rings)) == job, jnp.minimum(self.lengths, count), 0)
        first = self.rings[job, (self.heads[job] + places) % size]
        rest = _Queues(self.rings, (self.heads + taken) % size, self.lengths - taken)
        return jnp.where(places < taken[job], first, size), rest

    def push(self, elements: Array, needs: Array) -> "_Queues":
        """`needs` has a row for each job."""
        size, jobs = self.rings.shape[1], jnp.arange(len(needs))[:, None]
        needs &= elements[None] < size
        lengths = self.lengths[:, None] + jnp.cumsum(needs, axis=1, dtype=jnp.int32)
        places = jnp.where(needs, (self.heads[:, None] + lengths - 1) % size, size)
        rings = self.rings.at[jobs, places].set(elements[None], mode="drop")
        return _Queues(rings, self.heads, lengths[:, -1])


def _as_one_kernel(function: Callable[..., Any], *arrays: Array) -> Any:
    """`function(*arrays)`, which XLA's CPU back end compiles whole, as it does a very small loop.

    Otherwise it starts each fused operation from its runtime, which on short vectors takes two
    thirds of the time. No result depends on this. `function` may not reduce, sort or scatter: those
    can become calls to a library, which such a kernel cannot make.
    """
    return set_xla_metadata(
        jax.jit(function)(*arrays), xla_cpu_small_call="true", inlineable="false"
    )


def _needs(jobs: Sequence[Job], fixed: Any, state: Any) -> Array:
    return jnp.stack([job.is_needed(fixed, state) for job in jobs])


def _any(needs: Array) -> Array:
    return largest_in_batch(needs.any())


def _to_rows(tree: Any) -> Array:
    words = (x.astype("u4") if x.dtype == bool else x.view("u4") for x in jax.tree.leaves(tree))
    return jnp.stack(list(words), axis=1)


def _from_rows(rows: Array, like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    columns = zip(rows.T, leaves, strict=True)
    found = [words > 0 if x.dtype == bool else words.view(x.dtype) for words, x in columns]
    return jax.tree.unflatten(structure, found)
