"""`vrjax.track` against single collisions, and against itself with the switch elsewhere.

python -m experiments.tracking {beams,crystals,switch} [--particles N]
"""

import argparse
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.stats import ks_2samp

import vrjax
from experiments.beams.common import Beam, header, row
from tests.beams.reference_beams import CRYSTALS, ROWS, ReferenceBeam, real_crystal, reference_beam
from vrjax.beams.batches import seed_of
from vrjax.beams.track import prepared, rays_of, send
from vrjax.matter.medium import find_medium
from vrjax.methods.tracking.crossing import Outcome, cross_medium
from vrjax.methods.tracking.plan import SWITCH


def reference_case(name: str, count: int) -> tuple[Any, Any, Any]:
    """The crystal, the beam and the particles of a row of either reference table."""
    if name in CRYSTALS:
        crystal, beam, _ = real_crystal(name)
    else:
        case = reference_beam(name)
        crystal, beam = Beam(*case[:7]).objects()
    slopes = beam.divergence_rad * np.random.default_rng(0).standard_normal(count)
    return crystal, beam, vrjax.Particles(0.0, slopes)


def outcome(*case: Any, nuclear: bool = False, switch: float = SWITCH, seed: int = 0) -> Outcome:
    return send(seed_of(jax.random.key(seed)), *prepared(case), nuclear, switch=switch)


def cumulative_errors(case: ReferenceBeam, exit_rad: NDArray) -> NDArray:
    return (exit_rad[:, None] < case.exit_rad).mean(0) - case.cumulative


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
    for name in ROWS:
        case = reference_beam(name)
        crystal, beam, particles = reference_case(name, count)
        found = outcome(crystal, beam, particles)
        errors = (
            abs(cumulative_errors(case, found.deflection_rad - particles.x_slope)).max(),
            found.channeled.mean() - case.channeled,
            found.nuclear_exposure.mean() - case.nuclear_exposure,
            np.median(abs(found.sideways_rad)) / case.sideways_median_rad - 1,
        )
        yield row([name, *(f"{error:.4f}" for error in errors)])


def crystals(count: int) -> Iterator[str]:
    yield header("Crystal", "Channeled", "Beyond half the bend", "Exposure", "Absorbed, relative")
    for name, case in CRYSTALS.items():
        crystal, beam, particles = reference_case(name, count)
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
    names = "sps-reflection", "sps-misaligned", "pion-reflection", "electron-channeling"
    for name in (*names, "lhc-reflection"):
        case = reference_case(name, count)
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
