"""Made-up beam tests: tracked particles, as a telescope with known errors sees them."""

from typing import NamedTuple

import jax
import numpy as np

import vrjax
from vrjax.beams.tracker import cross_lattice
from vrjax.setup.crystal import changed

PROTONS = vrjax.Beam(pv_gev=400.0)


class Telescope(NamedTuple):
    """The first three are named as the fit's parameters are."""

    entry_offset_rad: float = 2e-6
    entry_resolution_rad: float = 3e-6
    exit_resolution_rad: float = 4e-6
    divergence_rad: float = 10e-6


def observed(
    crystal: vrjax.BentCrystal,
    telescope: Telescope,
    particles: int,
    seed: int,
    beam: vrjax.Beam = PROTONS,
) -> vrjax.Histogram:
    """In bins of 2 µrad."""
    offset, *resolutions, divergence = telescope
    random = np.random.default_rng(seed)
    entry, entry_error, exit_error = random.normal(0, [divergence, *resolutions], (particles, 3)).T
    turned = changed(crystal, entry_angle_rad=entry - offset)
    deflection = np.asarray(cross_lattice(jax.random.key(seed), turned, beam).deflection_rad)
    # The entry angle is positive towards the bend and the deflection against it, so the error in
    # the one adds to the other.
    measured = entry + entry_error, deflection + entry_error + exit_error
    edges = np.arange(-50e-6, 51e-6, 2e-6), np.arange(-crystal.bend_rad - 60e-6, 61e-6, 2e-6)
    return vrjax.Histogram(np.histogram2d(*measured, edges)[0], edges[1], edges[0])
