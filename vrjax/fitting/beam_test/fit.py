"""`fit_beam`: from the histogram of a beam test to the crystal and the telescope."""

from collections.abc import Callable, Sequence

import jax

from vrjax.fitting.beam_test.histogram import Histogram
from vrjax.fitting.beam_test.joint import fit_tests
from vrjax.fitting.beam_test.result import BeamFit
from vrjax.fitting.beam_test.run import Test
from vrjax.numerics.arguments import NON_NEGATIVE
from vrjax.potentials.base import parameter
from vrjax.potentials.crystals import CrystalPotential
from vrjax.setup.loose import as_objects
from vrjax.setup.rules import ANGULAR_WIDTH, SMALL_ANGLE


def fit_beam(
    histogram: Histogram,
    crystal: CrystalPotential,
    pv_gev: float,
    length_m: float,
    *,
    mass_gev: float,
    free: Sequence[str] = (),
    bend_rad: float | None = None,
    divergence_rad: float | None = None,
    refinement: float = 1.0,
    progress: Callable[[int, int], None] | None = None,
) -> BeamFit:
    """Fit the bend, the zero of the entry angle and both resolutions, by Poisson likelihood.

    It needs no starting values, and finds the sign of each axis. The offset is the entry angle, on
    the histogram's own axis, at which the beam lies along the planes. For deflection alone it is
    minus the beam's angle to them; the two resolutions then act as one, which is reported as the
    exit's, and the entry's is NaN. This is a driver: it cannot be traced, and works in float64.
    `fit_beam_tests` does the same for a `BentCrystal` and a `Beam`, and for several runs.

    Args:
        histogram: From `read_histogram`, or your own.
        crystal: From `planar_potential`, with the projectile's charge.
        pv_gev: Momentum times speed.
        length_m: The crystal's, along the beam.
        mass_gev: The projectile's.
        free: More to fit, from "u", "potential_scale", "orientation_spread", "profile" (two
            Legendre terms of the curvature) and "tails" (of the telescope's errors).
        bend_rad: A value to start from. It is needed only if there is no channeled peak.
        divergence_rad: The beam's rms, for deflection alone. By default it is fitted.
        refinement: That of `beam_distribution`. It also adds entry angles to solve for.
        progress: Called with how many beams are solved, of how many, in each round.
            A search for the potential counts the potentials that it tries in the same way.
    """
    with jax.enable_x64():
        bend = 0.0 if bend_rad is None else parameter("bend_rad", bend_rad, SMALL_ANGLE)
        if divergence_rad is not None:
            divergence_rad = float(parameter("divergence_rad", divergence_rad, ANGULAR_WIDTH))
        species = parameter("pv_gev", pv_gev), parameter("mass_gev", mass_gev, NON_NEGATIVE)
        length = parameter("length_m", length_m)
        objects = as_objects(crystal, *species, length_m=length, bend_rad=bend)
    test = Test(histogram, *objects, divergence_rad)
    return fit_tests([test], free, 0, refinement, progress).fits[0]
