"""Random angles beside random normal numbers, and the cost of the other thick-crystal functions."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

import vrjax
from experiments.benchmark.timing import Row, best_seconds

DRAWS = 10**7


def measure() -> Iterator[Row]:
    key = jax.random.key(0)
    for plane, charge in [("110", 1), ("111", -1)]:
        beam = vrjax.planar_potential("Si", plane, charge=charge), 400.0, 10.0
        name = f"Si({plane}), charge {charge:+}"
        angles, normal, spread, bins, particles = best_seconds(
            partial(vrjax.sample_angles, key, *beam, DRAWS),
            partial(jax.random.normal, key, (DRAWS,)),
            partial(vrjax.angle_spread, *beam),
            partial(vrjax.angle_distribution, *beam, np.linspace(-2e-5, 2e-5, 201)),
            partial(vrjax.particle_angle, *beam, np.linspace(0, 10, 10_000)),
            repeats=5,
        )
        yield Row(f"{name}: 10⁷ draws with their table, per draw", angles / DRAWS * 1e9, "ns")
        yield Row(f"{name}: the same", angles / normal, "× jax.random.normal", at_most=3)
        yield Row(f"{name}: angle_spread", spread * 1e3, "ms")
        yield Row(f"{name}: angle_distribution, 200 bins", bins * 1e3, "ms")
        yield Row(f"{name}: particle_angle, per particle", particles * 100, "µs")
