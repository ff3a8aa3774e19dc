"""The exact kernel beside SciPy, with its gradient, its compile time and its memory."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import vrjax
from experiments.benchmark.baseline import ScipySeries
from experiments.benchmark.timing import Row, best_seconds, peak_gigabytes, seconds

POINTS = 100_000
SCIPY_POINTS = 200

_MILLION_POINTS = """
import jax, numpy as np, vrjax
jax.config.update("jax_enable_x64", True)
force = np.linspace(0.01, 53, 10**6)
total = lambda crystal: vrjax.reduced_angle(crystal, force).sum()
jax.block_until_ready({}(vrjax.planar_potential("Si", "111")))
"""


def reflecting_forces(potential: vrjax.Potential, count: int) -> np.ndarray:
    """Distinct forces below the critical one, in random order: the kernel can skip none."""
    critical = 0.1 / float(vrjax.critical_radius(potential, 1.0))
    return np.random.default_rng(1).uniform(0, critical, count)


def total(potential: vrjax.Potential, force: Array) -> Array:
    return vrjax.reduced_angle(potential, force).sum()


value, gradient = jax.jit(vrjax.reduced_angle), jax.jit(jax.value_and_grad(total))


def beside_scipy(name: str, crystal: Any, repeats: int = 15) -> Iterator[Row]:
    forces = reflecting_forces(crystal, POINTS)
    scipy = np.vectorize(ScipySeries(crystal.period, crystal.cosines).reduced_angle)
    on_device = jnp.asarray(forces)
    calls = [partial(f, crystal, on_device) for f in (vrjax.reduced_angle, value, gradient)]
    # The call straight after SciPy's turn is often slower, so it has a row of its own.
    from_idle, fast, jitted, with_gradient, slow = best_seconds(
        calls[0], *calls, partial(scipy, forces[:SCIPY_POINTS]), repeats=repeats
    )
    slow /= SCIPY_POINTS
    error = abs(calls[0]()[:SCIPY_POINTS] - scipy(forces[:SCIPY_POINTS])).max() / scipy(0.0)
    yield Row(f"{name}: SciPy, per point", slow * 1e6, "µs")
    yield Row(f"{name}: kernel, per point", fast / POINTS * 1e6, "µs")
    yield Row(f"{name}: speed-up", slow * POINTS / fast, "×", at_least=5000)
    yield Row(f"{name}: the same for a call from idle", slow * POINTS / from_idle, "×")
    yield Row(f"{name}: the same inside a caller's `jit`", slow * POINTS / jitted, "×")
    yield Row(f"{name}: largest difference", float(error), "of G(0)", at_most=1e-9)
    yield Row(f"{name}: with gradient", with_gradient / jitted, "× value, both in `jit`", at_most=4)
    with jax.enable_x64(False):
        [single] = best_seconds(partial(vrjax.reduced_angle, crystal, jnp.asarray(forces)))
    yield Row(f"{name}: kernel in float32, per point", single / POINTS * 1e6, "µs")


def measure() -> Iterator[Row]:
    silicon, ramp = vrjax.planar_potential("Si", "110"), jnp.linspace(0.0, 50.0, POINTS)
    yield Row("Compile the value", seconds(value.lower(silicon, ramp).compile), "s")
    yield Row("Compile the gradient", seconds(gradient.lower(silicon, ramp).compile), "s")

    for material, plane in [("Si", "110"), ("Si", "111"), ("Ge", "110")]:
        for charge in (1, -1):
            crystal = vrjax.planar_potential(material, plane, charge=charge)
            yield from beside_scipy(f"{material}({plane}), charge {charge:+}", crystal)

    for name, function in [("value", "total"), ("gradient", "jax.grad(total)")]:
        peak = peak_gigabytes(_MILLION_POINTS.format(function))
        yield Row(f"Peak memory for 10⁶ points, {name}", peak, "GB", at_most=1)
