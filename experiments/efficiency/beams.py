"""The beams on which the averaged method is compared with the solver."""

from collections.abc import Iterator

import numpy as np

from vrjax import Beam, BentCrystal
from vrjax.beams.scales import find_scales

PLANES = [("Si", "110"), ("Si", "111"), ("Ge", "110"), ("Ge", "111"), ("C", "110"), ("W", "110")]
# The charge, the mass, and the range of the momentum per charge.
SPECIES = [
    (1, 0.938272, 10, 7000),
    (1, 0.000511, 1, 100),
    (82, 193.69, 100, 7000),
    (-1, 0.13957, 10, 1000),
    (-1, 0.000511, 0.8, 100),
]
SCANS = {
    "p, 400 GeV/c, Si(110)": ("Si", "110", "proton", 400, 2e-3, 10.0, 2e-6),
    "p, 6.8 TeV/c, Si(110)": ("Si", "110", "proton", 6800, 4e-3, 80.0, 5e-7),
    "π⁻, 150 GeV/c, Si(110)": ("Si", "110", "pi-", 150, 1e-3, 10.0, 5e-6),
    "p, 180 GeV/c, Si(111), parallel": ("Si", "111", "proton", 180, 1e-3, 4.0, 0.0),
    "p, 400 GeV/c, Ge(110), wide": ("Ge", "110", "proton", 400, 1e-3, 3.0, 3e-5),
}


def random_beams(count: int, seed: int) -> Iterator[tuple[BentCrystal, Beam]]:
    """From 1 to 60 oscillations long, and from 0.7 to 100 critical radii, or straight."""
    rng = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    for place in range(count):
        planes = PLANES[place * len(PLANES) // count]
        charge, mass, *momenta = SPECIES[rng.integers(len(SPECIES))]
        species = {
            "charge": charge,
            "mass_gev": mass,
            "momentum_gev": abs(charge) * spread(*momenta),
        }
        scales = find_scales(BentCrystal(*planes, length_m=0, radius_m=1), Beam(**species))
        critical = scales.critical_angle_rad
        length = np.pi * scales.unit_length_m * spread(1, 60)
        radius = scales.critical_radius_m * spread(0.7, 100) if rng.random() < 0.9 else np.inf
        bend = length / radius
        entry = rng.choice(
            [0, critical * rng.uniform(-1, 1), rng.uniform(-2 * critical, bend + 2 * critical)]
        )
        divergence = critical * spread(0.05, 3) * (rng.random() < 0.75)
        crystal = BentCrystal(*planes, length_m=length, radius_m=radius, entry_angle_rad=entry)
        yield crystal, Beam(**species, divergence_rad=divergence)


def angular_scan(name: str) -> tuple[BentCrystal, Beam]:
    """With 13 entry angles about either end of the bend, and 3 between."""
    *planes, particle, momentum, length, radius, divergence = SCANS[name]
    beam = Beam(particle, momentum_gev=momentum, divergence_rad=divergence)
    bent = {"length_m": length, "radius_m": radius}
    critical = find_scales(BentCrystal(*planes, **bent), beam).critical_angle_rad
    near = np.hypot(critical, divergence) * np.sinh(np.linspace(-1.9, 1.9, 13))
    entry = np.r_[near, length / radius * np.array([0.3, 0.5, 0.7]), length / radius + near]
    return BentCrystal(*planes, **bent, entry_angle_rad=np.sort(entry)), beam
