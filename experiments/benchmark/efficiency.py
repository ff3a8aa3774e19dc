"""The averaged method beside the solver, its memory, and a whole design beside `import jax`."""

import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import vrjax
from experiments.benchmark.release import CHECKOUT, RELEASE, package_roots, python, solver_seconds
from experiments.benchmark.timing import Row, best_seconds, peak_gigabytes

POINTS = 2000
MAP_PROGRAM = """
import jax, numpy as np, vrjax
jax.config.update("jax_enable_x64", True)
crystal = vrjax.BentCrystal("Si", "110", length_m=2e-3, radius_m=np.linspace(1, 50, {side}))
beam = vrjax.Beam(momentum_gev=np.linspace(100, 1000, {side})[:, None], divergence_rad=5e-6)
assert np.isfinite(vrjax.efficiency(crystal, beam).channeled).all()
"""
_DESIGN = "-m vrjax design Si 110 --momentum 1000 --bend 7mrad --divergence 2urad"


def measure() -> Iterator[Row]:
    yield from speed()
    yield from design()
    peak = peak_gigabytes(MAP_PROGRAM.format(side=1000))
    yield Row("Peak memory of a map of 10⁶ momenta and radii", peak, "GB", at_most=2)


def speed() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    own = {"momentum_gev": rng.uniform(100, 1000, POINTS), "radius_m": rng.uniform(2, 50, POINTS)}

    def points(
        plane: str = "110", momentum_gev: Any = 400.0, length_m: float = 2e-3, **bent: Any
    ) -> Any:
        crystal = vrjax.BentCrystal("Si", plane, length_m=length_m, **bent)
        return vrjax.efficiency(crystal, vrjax.Beam(momentum_gev=momentum_gev, divergence_rad=5e-6))

    with package_roots() as roots:
        solving = solver_seconds(roots[-1])[1]
    short, long, two_wells, sweep = best_seconds(
        partial(points, **own),
        partial(points, length_m=2e-2, **own),
        partial(points, "111", **own),
        partial(points, radius_m=10.0, entry_angle_rad=np.linspace(-5e-5, 25e-5, POINTS)),
        repeats=3,
    )
    yield Row(f"One beam_distribution of {RELEASE if roots[1:] else 'the checkout'}", solving, "s")
    yield Row("efficiency, per point of its own momentum and radius", 1e6 * short / POINTS, "µs")
    yield Row("beam_distribution's time", solving / short * POINTS, "× a point's", at_least=1000)
    yield Row("Ten times the length", long / short, "× the time", at_most=1.1)
    yield Row("Si(111), which has two wells", two_wells / short, "× the time")
    yield Row("A sweep of the entry angle", sweep / short, "× the time")


def design() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        run = partial(python, CHECKOUT, cache=cache)
        whole, floor = best_seconds(
            partial(run, *_DESIGN.split()), partial(run, "-c", "import jax"), repeats=3
        )
    yield Row("`vrjax design` for a bend of 7 mrad, repeated", whole, "s")
    yield Row("The same", whole / floor, "× `import jax`", at_most=6)
