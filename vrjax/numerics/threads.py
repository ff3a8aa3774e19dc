"""Work that XLA does not share well among a CPU's cores, shared out by threads instead."""

import functools
import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from vrjax.numerics.programs import is_staged
from vrjax.numerics.schedule import per_default_device

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORKER = "vrjax-worker"


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """An item to each core. Between items, Ctrl-C is heard. JAX compiles once for all threads."""
    # A worker that waited for the others could wait for ever.
    if len(items) < 2 or _cores() < 2 or threading.current_thread().name.startswith(_WORKER):
        return list(map(work, items))
    precise, device = (jax.config.values[f"jax_{x}"] for x in ("enable_x64", "default_device"))

    def work_alike(item: Item) -> Result:
        # These settings belong to a thread.
        with jax.enable_x64(precise), jax.default_device(device):
            return jax.block_until_ready(work(item))

    return list(_workers(_cores()).map(work_alike, items))


def in_parts(work: Callable[[Any], Result], arrays: Any, least: int, shared: Any = None) -> Result:
    """`work(arrays)`, which is elementwise in a pytree of arrays that broadcast.

    Outside every transformation, a CPU gives each core a part of at `least` so many elements.
    `shared` is whatever else `work` reads.
    """
    leaves = jax.tree.leaves(arrays)
    shape = np.broadcast_shapes(*map(np.shape, leaves))
    parts = min(math.prod(shape) // least, max(shape, default=1))
    if parts < 2 or is_staged(arrays, shared) or any(map(_is_placed, leaves)) or _cores() < 2:
        return work(arrays)
    axis, size, arrays = int(np.argmax(shape)) - len(shape), max(shape), jax.device_get(arrays)
    # The last part is filled up, so that all are one program.
    length = math.ceil(size / min(parts, _cores()))

    def part(first: int) -> Result:
        def cut(x: Any) -> Any:
            varies = np.ndim(x) >= -axis and x.shape[axis] > 1
            return x.take(np.arange(first, first + length), axis, mode="clip") if varies else x

        return work(jax.tree.map(cut, arrays))

    def joined(*results: Any) -> Any:
        whole = np.concatenate(results, axis)[tuple(map(slice, shape))]
        return whole if isinstance(results[0], np.ndarray) else jax.device_put(whole)

    return jax.tree.map(joined, *in_threads(part, range(0, size, length)))


@functools.cache
def _workers(count: int) -> ThreadPoolExecutor:
    """They are kept, since a new thread starts on a busy core and with cold memory."""
    return ThreadPoolExecutor(count, _WORKER)


def _is_placed(array: Any) -> bool:
    """Whether the caller chose its devices."""
    return isinstance(array, jax.Array) and array.committed


def _cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return per_default_device(cpu=allowed or 1, gpu=1)
