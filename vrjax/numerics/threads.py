"""Work that is too small to share among a CPU's cores, an item to each core."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from vrjax.numerics.schedule import per_default_device

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The first goes alone, so that it is compiled once. Between items, Ctrl-C is heard."""
    precise, device = (jax.config.values[f"jax_{x}"] for x in ("enable_x64", "default_device"))

    def work_alike(item: Item) -> Result:
        # These settings belong to a thread.
        with jax.enable_x64(precise), jax.default_device(device):
            return jax.block_until_ready(work(item))

    done = [work(item) for item in items[:1]]
    pool = ThreadPoolExecutor(per_default_device(cpu=os.cpu_count(), gpu=1))
    try:
        return done + list(pool.map(work_alike, items[1:]))
    finally:
        pool.shutdown(cancel_futures=True)
