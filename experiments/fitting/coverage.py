"""How often the fit's 1σ intervals hold the truth: python -m experiments.fitting.coverage"""

import argparse
import dataclasses
import sys
from functools import partial

import jax
import numpy as np

import vrjax
from experiments.fitting.synthetic import exact_angles, with_noise

DATA_SETS = 300
RELATIVE_ERROR = 0.01
# 68.3 %, give or take two standard deviations of a count out of 300.
ACCEPTED = (0.62, 0.74)

CASES = {
    "double parabola": (
        partial(vrjax.DoubleParabolic, period=1.92),
        {"depth": 20.2, "delta": 0.042},
    ),
    "Si(110), Molière": (
        partial(vrjax.planar_potential, "Si", "110", model="moliere"),
        {"u": 0.075, "screening_radius": 0.194},
    ),
}


def coverage(case: str, *, weighted: bool = True, seed: int = 0) -> dict[str, float]:
    """The fraction of data sets whose interval holds each true value. A failed fit is a miss."""
    build, truth = CASES[case]
    exact = exact_angles(partial(build, **truth), RELATIVE_ERROR, (1, -1))
    start = {name: 1.2 * value for name, value in truth.items()}
    random, hits = np.random.default_rng(seed), dict.fromkeys(truth, 0)
    for _ in range(DATA_SETS):
        data = with_noise(exact, random)
        found = vrjax.fit(
            build, start, data if weighted else dataclasses.replace(data, error_rad=None)
        )
        for name, value in truth.items():
            hits[name] += (
                found.converged and abs(found.parameters[name] - value) <= found.errors[name]
            )
    return {name: count / DATA_SETS for name, count in hits.items()}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m " + __spec__.name, description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    jax.config.update("jax_enable_x64", True)
    print("| Model | Errors | Parameter | Covered |\n|---|---|---|---|")
    fractions = []
    for case in CASES:
        for errors, weighted in [("given", True), ("from the scatter", False)]:
            for name, fraction in coverage(case, weighted=weighted, seed=seed).items():
                print(f"| {case} | {errors} | `{name}` | {100 * fraction:.1f} % |", flush=True)
                fractions.append(fraction)
    if not ACCEPTED[0] <= min(fractions) <= max(fractions) <= ACCEPTED[1]:
        sys.exit(f"A coverage is outside {ACCEPTED[0]:.0%} to {ACCEPTED[1]:.0%}.")


if __name__ == "__main__":
    main()
