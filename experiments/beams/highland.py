"""Far from the planes' direction, the width against Highland's formula for amorphous matter."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

import vrjax
from experiments.beams.common import PROTON_GEV, Beam, header, row, solve, track
from vrjax.beams.peaks import quantiles
from vrjax.beams.scales import highland_width
from vrjax.potentials.lattices import ELEMENTS, radiation_length

PV_GEV, RADIATION_LENGTHS, CRITICAL_ANGLES = 400.0, 0.01, 15


def core_width(edges: NDArray, below: NDArray) -> float:
    """Half the central 68 %."""
    low, high = quantiles(edges, below, ndtr(np.array([-1, 1])))
    return float(high - low) / 2


def central_width(edges: NDArray, below: NDArray) -> float:
    """The rms of the central 98 %, over that of a unit Gaussian: the formula is for that part."""
    levels = 0.01 + 0.98 * (np.arange(2000) + 0.5) / 2000
    return float(quantiles(edges, below, levels).std() / ndtri(levels).std())


def report(particles: int) -> Iterator[str]:
    yield (
        f"Protons of {PV_GEV:g} GeV, {CRITICAL_ANGLES} θc from straight (110) planes, in "
        f"{RADIATION_LENGTHS} radiation lengths. Widths are over Highland's.\n"
    )
    names = (f"{how}, central {part} %" for part in (68, 98) for how in ("Tracked", "Solved"))
    yield header("Material", "Highland, µrad", *names)
    for material in ("C", "Si", "Ge", "W"):
        crystal = vrjax.planar_potential(material, "110")
        length = RADIATION_LENGTHS * radiation_length(ELEMENTS[material])
        entry = CRITICAL_ANGLES * float(vrjax.critical_angle(crystal, PV_GEV))
        beam = Beam(crystal, PV_GEV, np.inf, length, entry, PROTON_GEV)
        highland = highland_width(material, beam.objects()[1], length)
        edges = highland * np.linspace(-6, 6, 601)
        both = track(beam, particles // 4).below(edges), solve(beam, edges).below
        widths = (width(edges, below) for width in (core_width, central_width) for below in both)
        yield row([material, f"{1e6 * highland:.2f}", *(f"{x / highland:.3f}" for x in widths)])
