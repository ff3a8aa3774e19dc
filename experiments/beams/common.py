"""One beam by either method, in a form that can be compared, and Markdown tables."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import vrjax
from vrjax.setup.loose import as_objects

PROTON_GEV, PION_GEV, ELECTRON_GEV = 0.938272, 0.13957, 0.000510999
LEVELS = np.array([0.2, 1, 3, 10, 20, 35, 50, 65, 80, 90, 97, 99, 99.8]) / 100


class Beam(NamedTuple):
    crystal: Any
    pv_gev: float
    radius_m: float
    length_m: float
    entry_angle_rad: float
    mass_gev: float
    divergence_rad: float = 0.0

    def objects(self) -> tuple[vrjax.BentCrystal, vrjax.Beam]:
        geometry = dict(zip(self._fields[2:5], self[2:5], strict=True))
        return as_objects(self.crystal, self.pv_gev, self.mass_gev, self.divergence_rad, **geometry)


class Tracked(NamedTuple):
    exit_rad: NDArray
    channeled: float
    nuclear_exposure: float
    sideways_median_rad: float

    def below(self, angles: NDArray) -> NDArray:
        return np.searchsorted(np.sort(self.exit_rad), angles) / self.exit_rad.size


class Solved(NamedTuple):
    below: NDArray
    channeled: float
    nuclear_exposure: float


def track(beam: Beam, particles: int, seed: int = 0) -> Tracked:
    offset = beam.divergence_rad * np.random.default_rng(seed).standard_normal(particles)
    key, entry = jax.random.key(seed), beam.entry_angle_rad + offset
    found = jax.device_get(vrjax.track_beam(key, *beam[:4], entry, mass_gev=beam.mass_gev))
    return Tracked(
        found.deflection_rad - offset,
        float(found.channeled.mean()),
        float(found.nuclear_exposure.mean(dtype=float)),
        float(np.median(abs(found.sideways_rad))),
    )


def solve(beam: Beam, angles: NDArray, **options: Any) -> Solved:
    """With the cumulative probability at the rising `angles`."""
    options |= {"mass_gev": beam.mass_gev, "divergence_rad": beam.divergence_rad}
    found = jax.device_get(vrjax.beam_distribution(*beam[:5], np.r_[-np.inf, angles], **options))
    below = np.cumsum(found.probability, dtype=float)
    return Solved(below, float(found.channeled), float(found.nuclear_exposure))


def largest(differences: NDArray) -> float:
    return float(np.max(abs(differences)))


def header(*names: str) -> str:
    return f"{row(names)}\n{'|---' * len(names)}|"


def row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |".replace("| -", "| −")
