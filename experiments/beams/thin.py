"""The solver against tracking where it is hardest: random beams in thin crystals."""

from collections.abc import Iterator

import numpy as np

import vrjax
from experiments.beams.agreement import TOLERANCES, compare
from experiments.beams.common import PROTON_GEV, Beam, header, row
from vrjax.beams.resolution import resolution_warnings

BEAMS = 400
PLANES = ("Si", 110), ("Si", 111), ("Ge", 110), ("W", 110), ("C", 110)


def random_beam(rng: np.random.Generator) -> tuple[Beam, bool]:
    """A beam that meets the planes' direction or nearly so, and whether it gets a warning."""

    def log_uniform(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    crystal = vrjax.planar_potential(*PLANES[rng.integers(len(PLANES))], charge=rng.choice([1, -1]))
    pv = log_uniform(5, 7000)
    critical = float(vrjax.critical_angle(crystal, pv))
    radius = log_uniform(1 / 3, 30) * float(vrjax.critical_radius(crystal, pv))
    bend = log_uniform(1, 30)
    length, entry = bend * critical * radius, rng.uniform(-2, min(bend + 2, 8)) * critical
    divergence = rng.integers(2) * log_uniform(0.02, 1) * critical
    beam = Beam(crystal, pv, radius, length, entry, PROTON_GEV, divergence)
    bent, particles = beam.objects()
    return beam, bool(resolution_warnings([bent], particles))


def report(particles: int) -> Iterator[str]:
    rng = np.random.default_rng(2026)
    beams, warned = zip(*(random_beam(rng) for _ in range(BEAMS)), strict=True)
    errors = abs(np.array([compare(beam, particles, seed)[1] for seed, beam in enumerate(beams)]))
    yield f"The solver less {particles:,} tracked particles: the median error, and the largest.\n"
    yield header("Beams", "Count", "Within tolerance", "Cumulative", "Channeled", "Exposure")
    for name, wanted in {"With no warning": False, "With a warning": True}.items():
        chosen = errors[np.array(warned) == wanted]
        counts = len(chosen), np.all(chosen <= TOLERANCES, axis=1).sum()
        yield row(
            [name, *map(str, counts), *(f"{np.median(x):.4f}, {x.max():.4f}" for x in chosen.T)]
        )
