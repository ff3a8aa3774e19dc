"""Whole runs of `vrjax fit-beam` on 100,000 protons behind 0.4 mm of silicon."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import vrjax
from experiments.benchmark.release import RELEASE, package_roots, python
from experiments.benchmark.timing import Row, best_seconds, seconds
from experiments.fitting.telescope import Telescope, observed

_KNOWN = ["Si", "110", "--momentum", "400GeV", "--length", "0.4mm"]
_EVERYTHING = ["--free", "u,scale,spread,profile,tails"]


def measure() -> Iterator[Row]:
    crystal = vrjax.BentCrystal("Si", "110", length_m=0.4e-3, radius_m=5.0)
    made = observed(crystal, Telescope(), 100_000, 0)
    with package_roots() as roots, tempfile.TemporaryDirectory() as kept:
        edges = {name: getattr(made, name) for name in ("entry_edges_rad", "deflection_edges_rad")}
        np.savez(file := Path(kept, "run.npz"), counts=made.counts, **edges)

        command = ["-m", "vrjax", "fit-beam", str(file), *_KNOWN, "--plot", f"{kept}/fit.png"]
        fit, *others = (partial(python, root, *command, cache=kept) for root in roots)
        yield Row("`vrjax fit-beam`, first run", seconds(fit), "s")
        plain, free, *old = best_seconds(fit, partial(fit, *_EVERYTHING), *others, repeats=2)
    yield Row("Repeated", plain, "s")
    yield Row("With everything free", free, "s")
    for time in old:
        yield Row(f"Speed-up over {RELEASE}", time / plain, "×", at_least=2)
        yield Row("Everything free", free / time, f"× the plain fit of {RELEASE}", at_most=3)
