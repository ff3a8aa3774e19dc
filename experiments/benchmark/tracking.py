"""Tracking beside SciPy's DOP853 at no better accuracy, and its memory against the length."""

import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import vrjax
from experiments.benchmark.timing import Row, peak_gigabytes, seconds
from vrjax.physics.constants import ANGSTROM_PER_M, EV_PER_GEV
from vrjax.reflection.beam import centrifugal_force

PV_GEV, RADIUS_M, LENGTH_M = 400.0, 10.0, 2e-3
PARTICLES, SCIPY_PARTICLES = 10_000, 3
TOLERANCES = (1e-10, 1e-11, 1e-12, 1e-13)

MEMORY_PROGRAM = """
import jax, numpy as np, vrjax
jax.config.update("jax_enable_x64", True)
crystal, position = vrjax.planar_potential("Si", "110"), np.linspace(0, 1.92, 10_000)
def mean(radius):
    return vrjax.deflection(crystal, 400.0, radius, {length}, {length} / 20, position).mean()
jax.block_until_ready({transform}(mean)(10.0))
"""


def scipy_deflection(crystal: Any, entry_angle: float, position: float, tolerance: float) -> float:
    """In Å and √eV, so that one tolerance suits both variables."""
    k = 2 * np.pi * np.arange(1, crystal.harmonics + 1) / float(crystal.period)
    amplitudes, force = k * np.asarray(crystal.cosines), centrifugal_force(PV_GEV, RADIUS_M)
    root_pv = np.sqrt(EV_PER_GEV * PV_GEV)
    solution = solve_ivp(
        lambda _, y: (y[1], force + amplitudes @ np.sin(k * y[0])),
        (0, ANGSTROM_PER_M * LENGTH_M / root_pv),
        (position, -entry_angle * root_pv),
        method="DOP853",
        rtol=tolerance,
        atol=tolerance,
    )
    return solution.y[1, -1] / root_pv + entry_angle - LENGTH_M / RADIUS_M


def measure() -> Iterator[Row]:
    crystal, random = vrjax.planar_potential("Si", "110"), np.random.default_rng(0)
    entry = random.uniform(90e-6, 110e-6, PARTICLES)
    position = random.uniform(0, crystal.period, PARTICLES)

    def track(count: int, length_m: float = LENGTH_M, refinement: float = 1.0) -> NDArray:
        arguments = (crystal, PV_GEV, RADIUS_M, length_m, entry[:count], position[:count])
        return np.asarray(vrjax.deflection(*arguments, refinement=refinement))

    track(PARTICLES, length_m=0.0)
    ours = min(seconds(lambda: track(PARTICLES)) for _ in range(2)) / PARTICLES
    exact = track(200, refinement=4.0)
    errors = abs(track(200) - exact)
    yield Row("10,000 protons reflected in 2 mm of Si(110), per particle", ours * 1e3, "ms")
    yield Row("Median error, against four times as many steps", np.median(errors), "rad")
    yield Row("Largest error in 200", errors.max(), "rad", at_most=1e-9)

    # SciPy is timed at the tightest tolerance at which it is still the less accurate.
    kept = None
    for tolerance in TOLERANCES:
        start = time.perf_counter()
        pairs = zip(entry[:SCIPY_PARTICLES], position, strict=False)
        found = [scipy_deflection(crystal, *pair, tolerance) for pair in pairs]
        theirs = (time.perf_counter() - start) / SCIPY_PARTICLES
        error = np.median(abs(found - exact[:SCIPY_PARTICLES]))
        if kept and error < np.median(errors[:SCIPY_PARTICLES]):
            break
        kept = tolerance, theirs, error
    assert kept
    tolerance, theirs, error = kept
    yield Row(f"DOP853 at tolerance {tolerance:g}: median error", error, "rad")
    yield Row("DOP853's time per particle", theirs / ours, "× deflection's", at_least=300)

    if jax.default_backend() == "cpu":
        for name, transform in (("deflection", ""), ("its gradient", "jax.grad")):
            short, long = (
                peak_gigabytes(MEMORY_PROGRAM.format(length=length, transform=transform))
                for length in (1e-4, 1e-3)
            )
            yield Row(
                f"Peak memory of {name}, 1 mm", long / short, "× that for 0.1 mm", at_most=1.1
            )
