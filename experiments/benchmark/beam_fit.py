"""Whole runs of `vrjax fit-beam` on 100,000 protons behind 0.4 mm of silicon, with a warm cache.

If VRJAX_EARLIER_DIR names a checkout of an earlier release, that fits the same file too.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import vrjax
from experiments.benchmark.timing import Row, best_seconds, seconds
from experiments.fitting.telescope import Telescope, observed

_KNOWN = ["Si", "110", "--momentum", "400GeV", "--length", "0.4mm"]
_EVERYTHING = ["--free", "u,scale,spread,profile,tails"]


def measure() -> Iterator[Row]:
    crystal = vrjax.BentCrystal("Si", "110", length_m=0.4e-3, radius_m=5.0)
    made = observed(crystal, Telescope(), 100_000, 0)
    with tempfile.TemporaryDirectory() as kept:
        edges = {name: getattr(made, name) for name in ("entry_edges_rad", "deflection_edges_rad")}
        np.savez(file := Path(kept, "run.npz"), counts=made.counts, **edges)

        def fit(*options: str, folder: str | Path = Path(vrjax.__file__).parents[1]) -> None:
            command = [sys.executable, "-m", "vrjax", "fit-beam", str(file), *_KNOWN, *options]
            command += ["--plot", str(Path(kept, "fit.png"))]
            settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": kept}
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=settings, cwd=folder)

        yield Row("`vrjax fit-beam`, first run", seconds(fit), "s")
        earlier = os.environ.get("VRJAX_EARLIER_DIR")
        others = [partial(fit, folder=earlier)] if earlier else []
        plain, free, *old = best_seconds(fit, partial(fit, *_EVERYTHING), *others, repeats=2)
    yield Row("Repeated", plain, "s")
    yield Row("With everything free", free, "s")
    for time in old:
        yield Row("Speed-up over the earlier release", time / plain, "×", at_least=2)
        yield Row("Everything free", free / time, "× the earlier release's plain fit", at_most=3)
