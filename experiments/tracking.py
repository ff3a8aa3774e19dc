"""`vrjax.track` against single collisions, and against itself with the switch elsewhere.

python -m experiments.tracking {beams,crystals,switch} [--particles N]
"""

import argparse
import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.stats import ks_2samp

import vrjax
from experiments.beams.common import header, row
from vrjax.beams.batches import seed_of
from vrjax.beams.track import prepared, rays_of, send
from vrjax.matter.medium import find_medium
from vrjax.methods.tracking.crossing import Outcome, cross_medium
from vrjax.methods.tracking.plan import SWITCH

Row = dict[str, str]


def reference_rows(name: str) -> dict[str, Row]:
    path = Path(__file__).parents[1] / "tests" / "reference" / f"{name}.csv"
    with path.open(encoding="utf-8") as file:
        return {case["case"]: case for case in csv.DictReader(file)}


def lopsided_potential() -> vrjax.Potential:
    """Si(110) with the first term times 1.1, and the second times 1.2 and shifted by 0.5 rad."""
    planes = vrjax.planar_potential("Si", "110")
    cosines = np.array(planes.cosines, float)
    sines = np.zeros_like(cosines)
    cosines[0] *= 1.1
    cosines[1], sines[1] = 1.2 * cosines[1] * np.cos(0.5), -1.2 * cosines[1] * np.sin(0.5)
    return vrjax.FourierPotential(period=float(planes.period), cosines=cosines, sines=sines)


def reference_case(case: Row, count: int) -> tuple[Any, Any, Any]:
    """The crystal, the beam and the particles of a row."""
    number = {name: float(case[name]) for name in case.keys() & _NUMBERS}
    profile = [number.get(f"curvature_{n}", 0.0) for n in (1, 2)]
    crystal = vrjax.BentCrystal(
        case["material"],
        case["plane"],
        **{name: number[name] for name in ("length_m", "radius_m", "entry_angle_rad")},
        curvature_profile=profile if any(profile) else (),
        potential=lopsided_potential() if case["case"].startswith("lopsided") else None,
    )
    beam = vrjax.Beam(**{name: number[name] for name in ("momentum_gev", "charge", "mass_gev")})
    slopes = number["divergence_rad"] * np.random.default_rng(0).standard_normal(count)
    return crystal, beam, vrjax.Particles(0.0, slopes)


_NUMBERS = {"length_m", "radius_m", "entry_angle_rad", "curvature_1", "curvature_2"}
_NUMBERS |= {"momentum_gev", "charge", "mass_gev", "divergence_rad"}


def outcome(*case: Any, nuclear: bool = False, switch: float = SWITCH, seed: int = 0) -> Outcome:
    return send(seed_of(jax.random.key(seed)), *prepared(case), nuclear, switch=switch)


def cumulative_errors(case: Row, exit_rad: NDArray) -> tuple[NDArray, NDArray]:
    """At the row's percentiles, and those as shares."""
    found = (re.fullmatch(r"exit_rad_at_(.*)_percent", name) for name in case)
    shares, angles = np.array([(float(m[1]) / 100, float(case[m[0]])) for m in found if m]).T
    return (exit_rad[:, None] < angles).mean(0) - shares, shares


@jax.jit
def deflection_without_collisions(crystal: Any, beam: Any, slopes: Any) -> Any:
    """The tracker in a lattice that does not scatter, for a vector of incoming slopes."""
    rays = rays_of(crystal, beam, vrjax.Particles(0.0, slopes), False, np.inf, SWITCH)
    rays = jax.tree.map(lambda x: jax.numpy.broadcast_to(x, slopes.shape), rays)
    beam = vrjax.Beam(charge=beam.charge, mass_gev=rays.mass_gev, momentum_gev=rays.momentum_gev)
    medium = find_medium(crystal, beam)
    medium = medium._replace(laws=medium.laws.times(0.0))
    return cross_medium(crystal, beam, medium, seed_of(jax.random.key(0)), rays).deflection_rad


def beams(count: int) -> Iterator[str]:
    yield header("Beam", "Cumulative", "Channeled", "Exposure", "Sideways")
    for name, case in reference_rows("beam").items():
        crystal, beam, particles = reference_case(case, count)
        found = outcome(crystal, beam, particles)
        errors = (
            abs(cumulative_errors(case, found.deflection_rad - particles.x_slope)[0]).max(),
            found.channeled.mean() - float(case["channeled"]),
            found.nuclear_exposure.mean() - float(case["nuclear_exposure"]),
            np.median(abs(found.sideways_rad)) / float(case["sideways_median_rad"]) - 1,
        )
        yield row([name, *(f"{error:.4f}" for error in errors)])


def crystals(count: int) -> Iterator[str]:
    yield header("Crystal", "Channeled", "Beyond half the bend", "Exposure", "Absorbed, relative")
    for name, case in reference_rows("crystal").items():
        crystal, beam, particles = reference_case(case, count)
        found = outcome(crystal, beam, particles)
        beyond = particles.x_slope - found.deflection_rad > crystal.bend_rad / 2
        errors = [
            found.channeled.mean() - float(case["channeled"]),
            beyond.mean() - float(case["beyond_half_bend"]),
            found.nuclear_exposure.mean() - float(case["nuclear_exposure"]),
        ]
        if name.startswith("long"):  # The others absorb too few to count.
            absorbed = outcome(crystal, beam, particles, nuclear=True, seed=1).absorbed.mean()
            errors.append(absorbed / float(case["absorbed"]) - 1)
        yield row([name, *(f"{error:.4f}" for error in errors), *[""] * (4 - len(errors))])


def switch(count: int) -> Iterator[str]:
    yield f"The switch at {SWITCH} θc, less that at 8 θc.\n"
    yield header("Beam", "Cumulative", "Median, µrad", "Channeled", "Exposure")
    cases = reference_rows("beam")
    names = "sps-reflection", "sps-misaligned", "pion-reflection", "electron-channeling"
    for name in (*names, "lhc-reflection"):
        case = reference_case(cases[name], count)
        near, far = outcome(*case), outcome(*case, switch=8.0, seed=1)
        differences = (
            ks_2samp(near.deflection_rad, far.deflection_rad).statistic,
            1e6 * (np.median(near.deflection_rad) - np.median(far.deflection_rad)),
            near.channeled.mean() - far.channeled.mean(),
            near.nuclear_exposure.mean() - far.nuclear_exposure.mean(),
        )
        yield row([name, *(f"{difference:.4f}" for difference in differences)])


if __name__ == "__main__":
    checks = {check.__name__: check for check in (beams, crystals, switch)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--particles", type=int, default=50_000)
    options = parser.parse_args()
    for line in checks[options.check](options.particles):
        print(line, flush=True)
