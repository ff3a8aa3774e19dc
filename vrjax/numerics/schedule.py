"""How work is laid out on a CPU and on a GPU. No result depends on it, to its stated accuracy.

A CPU wants short chunks that stay in its cache, and gains from branches that skip work. A GPU
wants few, wide kernels, and stalls at each branch or loop that waits for a value. The choice is
made when a program is lowered, so it follows the device that really runs it. Any accelerator
counts as a GPU.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Result = TypeVar("Result")

_BINS, _LANES, _VECTOR = 64, 512, 32


def per_platform(*, cpu: Any, gpu: Any) -> Any:
    """One of two values of one type. XLA sees a constant as such, and folds what depends on it."""
    return either(cpu=lambda: cpu, gpu=lambda: gpu)


def per_default_device(*, cpu: Result, gpu: Result) -> Result:
    """One of two values for a driver, which must fix a shape before anything is lowered."""
    with jax.ensure_compile_time_eval():
        [device] = jax.device_put(0).devices()
    return cpu if device.platform == "cpu" else gpu


def either(*operands: Any, cpu: Callable[..., Result], gpu: Callable[..., Result]) -> Result:
    """One result in either of two ways. Both are traced, so keep them small."""
    return lax.platform_dependent(*operands, cpu=cpu, default=gpu)


def scheduled(function: Callable[..., Result], *operands: Any, cpu: Any, gpu: Any) -> Result:
    """`function(setting, *operands)`, where the static `setting` is `cpu` or `gpu`.

    Unless they are equal this traces `function` twice, so keep it for settings that fix a shape.
    """
    if cpu == gpu:
        return function(cpu, *operands)
    return either(*operands, cpu=partial(function, cpu), gpu=partial(function, gpu))


def short_scan(step: Callable[..., Any], carry: Any, items: Any) -> Any:
    """`lax.scan` over a few items. A GPU unrolls it, and so can fuse the steps into one kernel."""

    def scan(unroll: bool, carry: Any, items: Any) -> Any:
        return lax.scan(step, carry, items, unroll=unroll)

    return scheduled(scan, carry, items, cpu=False, gpu=True)


def kernel_boundary(values: Result) -> Result:
    """`values`, at which a GPU's kernels divide. XLA would choose that by the arrays' size."""
    return either(values, cpu=lambda same: same, gpu=lax.optimization_barrier)


def repeat_while(
    unfinished: Callable[[Result], Array], step: Callable[[Result], Result], state: Result, gpu: int
) -> Result:
    """`lax.while_loop`, but a GPU asks only once in `gpu` steps. A spare step must do nothing."""
    steps = per_platform(cpu=1, gpu=gpu)
    return lax.while_loop(
        unfinished, lambda state: lax.fori_loop(0, steps, lambda _, s: step(s), state), state
    )


def skip_unless(needed: Array, work: Callable[[], Result], idle: Callable[[], Result]) -> Result:
    """`work()`, which a CPU replaces by `idle()` unless it is `needed`. A GPU never asks.

    So where it is not needed, `work()` must be harmless, and as good as `idle()`.
    """
    return lax.cond(largest_in_batch(needed) | per_platform(cpu=False, gpu=True), work, idle)


def stored(work: Callable[[], Result], positive: Array) -> Result:
    """`work()`, which a CPU would otherwise do again for each use. Only a branch stops that."""
    work = jax.jit(work)
    return skip_unless(positive > 0, work, lambda: jax.tree.map(jnp.zeros_like, work()))


def add_up(
    sums: Result, terms: Callable[[Array], Result], items: Array, needed: Callable[[Array], Array]
) -> Result:
    """`sums` plus `terms(item)` for a few `items`. A CPU skips those not `needed`, which are 0."""
    recomputed = partial(jax.checkpoint, prevent_cse=False)

    @recomputed
    def add(sums: Result, item: Array) -> tuple[Result, None]:
        # With a checkpoint inside the branch, a gradient takes no intermediates out of it.
        added = recomputed(lambda: jax.tree.map(jnp.add, sums, terms(item)))
        return skip_unless(needed(item), added, lambda: sums), None

    return lax.scan(add, sums, items)[0]


def in_chunks(
    function: Callable[..., Result],
    *vectors: Any,
    cpu: int,
    gpu: int,
    alike: Array | None = None,
) -> Result:
    """`function(*vectors)`, on at most `cpu` or `gpu` elements at a time.

    The arguments and the result are pytrees of arrays with one leading axis in common, along
    which `function` is elementwise. Memory stays bounded for a gradient too. `alike` gives each
    element a number from 0 to 1. A CPU puts those with similar numbers in one chunk, which can
    then skip the work that none of them needs.
    """
    size = len(jax.tree.leaves(vectors)[0])

    def run(setting: tuple[int, bool], alike: Array, *vectors: Any) -> Result:
        chunks, group = setting
        if chunks <= 1:
            # Outside `jit`, a gradient makes room for what either platform would keep.
            return (function if on_cpu <= 1 else jax.checkpoint(function))(*vectors)
        length = -(-size // chunks)
        if group:
            # What does not fill a vector would be done a number at a time.
            length = min(length + -length % _VECTOR, cpu)

        def cut(x: Array) -> Array:
            spare = jnp.broadcast_to(x[-1:], (chunks * length - size, *x.shape[1:]))
            return jnp.concatenate([x, spare]).reshape(chunks, length, *x.shape[1:])

        if group:
            place = _rough_ranks(alike)
            vectors = jax.tree.map(lambda x: x.at[place].set(x, unique_indices=True), vectors)
        # Without the checkpoint, a gradient would keep every chunk's intermediates.
        on_chunk = jax.checkpoint(lambda chunk: function(*chunk), prevent_cse=False)
        results = lax.map(on_chunk, jax.tree.map(cut, vectors))
        wanted = place if group else slice(size)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[wanted], results)

    on_cpu, on_gpu = -(-size // cpu), -(-size // gpu)
    group = alike is not None and on_cpu > 1
    return scheduled(run, alike, *vectors, cpu=(on_cpu, group), gpu=(on_gpu, False))


def for_each(function: Callable[..., Result], *vectors: Any, cpu: int, gpu: int) -> Result:
    """`jax.vmap(function)(*vectors)`, on at most `cpu` or `gpu` elements at a time."""

    def together(*vectors: Any) -> Result:
        if len(jax.tree.leaves(vectors)[0]) != 1:
            return jax.vmap(function)(*vectors)
        # One element needs no batching, which makes loops larger and slower to trace.
        return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], vectors)))

    return in_chunks(together, *vectors, cpu=cpu, gpu=gpu)


def _rough_ranks(keys: Array) -> Array:
    """Each key's place after a counting sort, which is 20 times as fast as `argsort`."""
    bins = jnp.clip((keys * _BINS).astype(jnp.int32), 0, _BINS - 1)
    # Each lane counts by itself, so that a whole row of keys is tallied at once.
    rows = jnp.pad(bins, (0, -keys.size % _LANES), constant_values=_BINS).reshape(-1, _LANES)
    counters = rows * _LANES + jnp.arange(_LANES, dtype=jnp.int32)[None]

    def tally(counts: Array, row: Array) -> tuple[Array, Array]:
        counts = counts.at[row].add(1)
        return counts, counts[row] - 1  # Read before the update, they would have to be copied.

    counts, earlier = lax.scan(tally, jnp.zeros_like(bins, shape=(_BINS + 1) * _LANES), counters)
    return ((jnp.cumsum(counts) - counts)[counters] + earlier).ravel()[: keys.size]


@jax.custom_batching.custom_vmap
def largest_in_batch(value: Array) -> Array:
    """`value`, or under `vmap` its maximum: with a batched predicate `lax.cond` runs both sides."""
    return value


@largest_in_batch.def_vmap
def _(size: int, batched: Any, value: Array) -> tuple[Array, bool]:
    return largest_in_batch(jnp.max(value, initial=value.dtype.type(0))), False
