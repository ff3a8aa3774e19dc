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

from vrjax.numerics.schedule import either, kernel_boundary, largest_in_batch

LANES = 128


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

    fixed = kernel_boundary(fixed)
    return lax.while_loop(lambda s: _any(_next_job(jobs, fixed, s)), one_round, state)


def _gathered(jobs: Sequence[Job], fixed: Any, state: Any) -> Any:
    # With a row for each element, one gather fetches all that a job reads.
    fixed_rows, size = _to_rows(fixed), len(jax.tree.leaves(state)[0])
    lanes = min(LANES, size)

    def do(number: int, job: Job, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        waiting = carry[1] == number
        (queue,) = jnp.nonzero(waiting, size=size + lanes, fill_value=size)

        def one_vector(count: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            rows, next_jobs = carry
            chosen = lax.dynamic_slice_in_dim(queue, count * lanes, lanes)
            own = _from_rows(fixed_rows.at[chosen].get(mode="clip"), fixed)
            new = job.work(own, _from_rows(rows.at[chosen].get(mode="clip"), state))
            return (
                rows.at[chosen].set(_to_rows(new), mode="drop"),
                next_jobs.at[chosen].set(_next_job(jobs, own, new), mode="drop"),
            )

        return lax.fori_loop(0, largest_in_batch(-(-waiting.sum() // lanes)), one_vector, carry)

    def one_round(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        for number, job in enumerate(jobs, 1):
            carry = do(number, job, carry)
        return carry

    start = _to_rows(state), _next_job(jobs, fixed, state)
    return _from_rows(lax.while_loop(lambda carry: _any(carry[1]), one_round, start)[0], state)


def _next_job(jobs: Sequence[Job], fixed: Any, state: Any) -> Array:
    """Its number from 1 on, or 0 for none."""
    needs = (job.is_needed(fixed, state).astype(jnp.int32) for job in jobs)
    return sum((number * need for number, need in enumerate(needs, 1)), jnp.int32(0))


def _any(next_jobs: Array) -> Array:
    return largest_in_batch(next_jobs.any())


def _to_rows(tree: Any) -> Array:
    words = (x.astype("u4") if x.dtype == bool else x.view("u4") for x in jax.tree.leaves(tree))
    return jnp.stack(list(words), axis=1)


def _from_rows(rows: Array, like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    columns = zip(rows.T, leaves, strict=True)
    return structure.unflatten(w > 0 if x.dtype == bool else w.view(x.dtype) for w, x in columns)
