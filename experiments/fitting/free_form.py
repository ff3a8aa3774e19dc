"""Recover the Si(110) potential from a parabola: python -m experiments.fitting.free_form"""

import argparse
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np

import vrjax
from experiments.fitting.synthetic import exact_angles, with_noise
from vrjax.plots.fit import plot_fit
from vrjax.plots.style import save

RELATIVE_ERROR = 0.002
TOLERANCE_EV = 0.2


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m " + __spec__.name, description=__doc__)
    parser.add_argument("--data-sets", type=int, default=50, help="default: %(default)s")
    parser.add_argument("--plot", type=Path, help="draw the fit of the first data set")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    crystal = partial(vrjax.planar_potential, "Si", "110")
    exact, random = exact_angles(crystal, RELATIVE_ERROR, (1, -1)), np.random.default_rng(0)
    x = np.linspace(0, crystal().period, 257)
    results = [
        vrjax.fit_fourier(with_noise(exact, random), crystal().period, harmonics=12)
        for _ in range(options.data_sets)
    ]
    values, errors = np.swapaxes([result.potential_band(x) for result in results], 0, 1)
    misses = abs(values - np.asarray(crystal()(x)))
    worst = misses.max(axis=1)
    print(f"Converged: {sum(result.converged for result in results)} of {len(results)}")
    print(
        f"Largest |V − truth| over x: median {np.median(worst):.3f} eV, worst {worst.max():.3f} eV"
    )
    print(f"Largest 1σ error over x: median {np.median(errors.max(axis=1)):.3f} eV")
    print(f"The band holds the truth at {np.mean(misses <= errors):.0%} of all points")
    if options.plot:
        save(
            plot_fit(results[0], "Twelve harmonics, fitted to synthetic Si(110) data"), options.plot
        )
    if worst.max() > TOLERANCE_EV:
        sys.exit(f"A fit is off by more than {TOLERANCE_EV} eV.")


if __name__ == "__main__":
    main()
