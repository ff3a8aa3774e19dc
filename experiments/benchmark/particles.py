"""`track`: its time in each orientation, for a handful, with a halo particle, and its memory."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import vrjax
from experiments.benchmark.timing import Row, best_seconds, peak_gigabytes, seconds

COUNT = 2000
ENTRIES = {"Channeling": 0.0, "Reflecting": 100e-6, "Amorphous": -1e-3}

MEMORY_PROGRAM = """
import jax, numpy as np, vrjax
crystal = vrjax.BentCrystal("Si", "110", length_m={length}, radius_m=10.0)
given = vrjax.Beam(momentum_gev=400.0), vrjax.Particles(np.zeros(2048), 0.0)
jax.block_until_ready(vrjax.track(jax.random.key(0), crystal, *given))
"""


def call(slopes: Any, length_m: float = 2e-3) -> Callable[[], Any]:
    crystal = vrjax.BentCrystal("Si", "110", length_m=length_m, radius_m=10.0)
    given = jax.random.key(0), crystal, vrjax.Beam(momentum_gev=400.0), vrjax.Particles(0.0, slopes)
    return lambda: vrjax.track(*given)


def measure() -> Iterator[Row]:
    yield Row("The first call, which compiles", seconds(call(np.zeros(1))), "s")
    yield Row("The first call with another count", 1e3 * seconds(call(np.zeros(5))), "ms")
    calls = [call(np.full(COUNT, entry)) for entry in ENTRIES.values()]
    with_halo = call(np.r_[0.01, np.zeros(COUNT - 1)])
    *times, halo, handful = best_seconds(*calls, with_halo, call(np.full(5, 100e-6)))
    for name, time in zip(ENTRIES, times, strict=True):
        yield Row(f"{name}: one of 2,000 protons in 2 mm of Si(110)", 1e6 * time / COUNT, "µs")
    yield Row("Five reflected protons", 1e3 * handful, "ms")
    yield Row("One at 10 mrad among the channeling", halo / times[0], "× the time", at_most=1.5)
    yield Row("Channeling in 70 mm", 1e6 * seconds(call(np.zeros(COUNT), 0.07)) / COUNT, "µs")
    if jax.default_backend() == "cpu":
        short, long = (peak_gigabytes(MEMORY_PROGRAM.format(length=x)) for x in (2e-3, 0.07))
        yield Row("Peak memory for 70 mm", long / short, "× that for 2 mm", at_most=1.1)
