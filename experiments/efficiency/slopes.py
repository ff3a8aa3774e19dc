"""Slopes against central differences, along sweeps that are dense enough to meet any jitter."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import vrjax
from experiments.beams.common import header, row

NAMES = "momentum", "radius", "length", "u", "entry angle", "divergence"
RESULTS = "Channeled", "Exposure", "Absorbed", "Dechanneling length"


def results(plane: str, charge: Any, numbers: Any) -> Any:
    """Of `numbers` in the order of `NAMES`, along their last axis."""
    momentum, radius, length, u, entry, divergence = numbers.T
    bent = {"radius_m": radius, "length_m": length, "entry_angle_rad": entry}
    beam = {"momentum_gev": momentum, "divergence_rad": divergence}
    found = vrjax.efficiency(
        vrjax.BentCrystal("Si", plane, u=u, **bent),
        vrjax.Beam(charge=charge, mass_gev=0.938, **beam),
    )
    shares = found.channeled, found.nuclear_exposure, found.absorbed
    return jnp.stack([*shares, found.dechanneling_length_m], axis=-1)


@partial(jax.jit, static_argnums=0)
def with_slope(plane: str, charge: Any, numbers: Any, direction: Any) -> Any:
    return jax.jvp(partial(results, plane, charge), (numbers,), (direction,))


def sweeps(count: int) -> Iterator[tuple[int, np.ndarray, float]]:
    """Which number varies, the points, and the step: in its logarithm, or in 10 µrad of entry."""
    ranges = (50, 2000), (0.5, 100), (1e-4, 1e-2), (0.06, 0.1), (-2e-5, 1.3e-4), (1e-6, 5e-5)
    for place, ends in enumerate(ranges):
        points = np.tile([400, 10, 1e-3, 0.075, 2e-6, 3e-6], (count, 1))
        points[:, place] = (np.linspace if place == 4 else np.geomspace)(*ends, count)
        yield place, points, 1e-3


def error(plane: str, charge: float, place: int, points: np.ndarray, step: float) -> np.ndarray:
    """The worst disagreement of each result, over its largest slope along the sweep."""
    direction = np.zeros_like(points)
    direction[:, place] = 1e-5 if place == 4 else points[:, place]
    (below, _), (_, slope), (above, _) = (
        with_slope(plane, charge, points + shift * direction, direction)
        for shift in (-step, 0, step)
    )
    finite = (above - below) / (2 * step)
    return np.max(abs(slope - finite), 0) / np.maximum(np.max(abs(finite), 0), 1e-9)


def report(count: int = 60) -> Iterator[str]:
    yield f"The worst of {count} points, both charges and both planes, in % of the largest slope.\n"
    yield header("Slope in", *RESULTS)
    for place, points, step in sweeps(count):
        cases = [(plane, charge) for plane in ("110", "111") for charge in (1.0, -1.0)]
        worst = np.max([error(*case, place, points, step) for case in cases], axis=0)
        yield row([NAMES[place], *(f"{100 * x:.2f}" for x in worst)])
