"""What the benchmark's sections share. Each is a module whose `measure()` yields `Row`s."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax


class Row(NamedTuple):
    """One figure, its unit, and the bound that it should meet."""

    what: str
    figure: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None


def seconds(work: Callable[[], Any]) -> float:
    """The wall-clock time of one call, until its arrays are ready."""
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def best_seconds(*works: Callable[[], Any], repeats: int = 7) -> list[float]:
    """The least time of each, after a warm-up. They take turns, so a slow spell hits them alike."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def peak_gigabytes(program: str) -> float:
    """The peak resident memory of a new Python process that runs `program`. Linux only."""
    # ru_maxrss would not do: it starts from the size of the parent process.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    if not Path("/proc/self/status").exists():
        return float("nan")
    done = subprocess.run(
        [sys.executable, "-c", program + report], check=True, stdout=subprocess.PIPE, text=True
    )
    return int(done.stdout.split()[-1]) * 1024 / 1e9
