"""Fits of tracked protons whose truth is known: python -m experiments.fitting.beam_test STUDY"""

import argparse
import sys
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

import vrjax
from experiments.beams.common import header, row
from experiments.fitting.telescope import PROTONS, Telescope, observed

PARTICLES = 200_000
MOST_PULL, MOST_POTENTIAL_MISS = 5, 0.025


class Study(NamedTuple):
    runs: list[tuple[float, float]]  # the length in m and the bend in rad of each
    profile: tuple[float, ...] = ()  # It is free if it is given.
    factors: tuple[float, ...] = ()  # on the first harmonics, which are then free
    free: tuple[str, ...] = ()


STUDIES = {
    "short": Study([(0.4e-3, 80e-6)]),
    "long": Study([(2e-3, 145e-6)]),
    "even": Study([(0.8e-3, 240e-6)], profile=(0.0, 0.0)),
    "uneven": Study([(0.8e-3, 240e-6)], profile=(-0.2, -0.3)),
    "depth": Study([(0.8e-3, 120e-6)], free=("u", "potential_scale")),
    "potential": Study([(0.5e-3, 100e-6), (1e-3, 80e-6)], factors=(1.15, 0.8, 1.2)),
}


def true_potential(study: Study) -> vrjax.FourierPotential:
    silicon = vrjax.planar_potential("Si", "110")
    cosines = np.array(silicon.cosines)
    cosines[: len(study.factors)] *= study.factors
    return vrjax.FourierPotential(silicon.period, cosines)


def fitted(study: Study, seed: int) -> dict[str, tuple[float, float]]:
    """How far each of the first run's parameters is from the truth, and its reported error."""
    potential, tests = true_potential(study), []
    for number, (length_m, bend_rad) in enumerate(study.runs):
        size = {"length_m": length_m, "bend_rad": bend_rad}
        true = vrjax.BentCrystal(
            "Si", "110", **size, curvature_profile=study.profile, potential=potential
        )
        histogram = observed(true, Telescope(), PARTICLES, 10 * seed + number)
        tests.append((histogram, vrjax.BentCrystal("Si", "110", **size), PROTONS))
    free = [*study.free, *["profile"] * bool(study.profile)]
    result = vrjax.fit_beam_tests(tests, free=free, harmonics=len(study.factors))
    fit = result.fits[0]
    if not fit.converged:
        sys.exit(fit.warnings[0])

    truth = Telescope()._asdict() | {"bend_rad": study.runs[0][1]}
    truth |= {"u": float(true.u), "potential_scale": 1.0}
    truth |= {f"curvature_{n}": term for n, term in enumerate(study.profile, 1)}
    truth |= {f"harmonic_{n}": float(c) for n, c in enumerate(potential.cosines, 1)}
    found = {name: (x - truth[name], fit.errors[name]) for name, x in fit.parameters.items()}
    if study.factors:
        x = np.linspace(0, potential.period, 200)
        miss, depth = abs(result.potential(x) - potential(x)).max(), np.ptp(potential(x))
        found["worst_over_depth"] = miss / depth, result.potential_error(x).max() / depth
    return found


def report(study: Study, repeats: int) -> Iterator[str]:
    fits = []
    for seed in range(repeats):
        fits.append(fitted(study, seed))
        misses = (f"{name} {x:+.3g} ± {error:.2g}" for name, (x, error) in fits[-1].items())
        print(f"Seed {seed}: {', '.join(misses)}", file=sys.stderr, flush=True)
    yield header("", "Mean of fitted less true", "Scatter", "Mean reported error")
    missed = []
    for name in fits[0]:
        misses, errors = np.array([fit[name] for fit in fits]).T * (1e6 if "_rad" in name else 1)
        scatter = f"{misses.std(ddof=1):.4f}" if repeats > 1 else ""
        label = name.replace("_rad", ", µrad")
        yield row([label, f"{misses.mean():z.4f}", scatter, f"{errors.mean():.4f}"])
        limit = MOST_POTENTIAL_MISS if name == "worst_over_depth" else MOST_PULL * errors
        missed += [name] * bool(np.any(abs(misses) > limit))
    if missed:
        sys.exit(f"Too far from the truth: {', '.join(missed)}.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m " + __spec__.name, description=__doc__)
    parser.add_argument("study", choices=STUDIES, nargs="?", default="short")
    parser.add_argument("--repeats", type=int, default=10)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for line in report(STUDIES[options.study], options.repeats):
        print(line, flush=True)


if __name__ == "__main__":
    main()
