"""Where the model stops, by what it leaves out. NumPy, and not for tracing.

Each function takes a row of crystals. Of arrays, a warning gives the worst point.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from vrjax.beams.scales import find_scales, highland_width, on_host
from vrjax.matter.ionisation import mean_loss_gev_per_m
from vrjax.matter.nuclear import LIGHTEST_HADRON_GEV, absorption_per_m
from vrjax.physics.constants import (
    DALTON_GEV,
    ELECTRON_MASS_GEV,
)
from vrjax.potentials.lattices import ELEMENTS, radiation_length
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal

QUANTUM_ENERGY_GEV = 0.1
MOST_RADIATION_LENGTHS = 0.03
MOST_ENERGY_LOSS = 0.05
MOST_INTERACTION_LENGTHS = 0.05
LARGEST_ANGLE_RAD = 0.1
MOST_SMOOTHING = 0.01  # of a potential's depth

Row = Sequence[BentCrystal]


def model_warnings(row: Row, beam: Beam, *, strong_force: bool = False) -> list[str]:
    """A message for each limit that holds for every method, and for what was assumed.

    `strong_force` says that the method has that.
    """
    row, beam = on_host((list(row), beam))
    found = [*beam.notes, *_of_force(row, beam), *energy_warnings(row, beam)]
    found += [] if strong_force else _of_absorption(row, beam)
    found += _of_size(row, beam)
    return list(dict.fromkeys(found))


def critical_radius_warnings(row: Row, beam: Beam) -> list[str]:
    """At most one message."""
    for crystal in on_host(list(row)):
        critical = find_scales(crystal, beam).critical_radius_m
        radius, critical = np.broadcast_arrays(crystal.radius_m, critical)
        if (tight := radius <= critical).any():
            where = "on average " * bool(crystal.curvature_profile)
            return [
                f"R = {radius[tight][0]:.4g} m is not above the critical radius Rc = "
                f"{critical[tight][0]:.4g} m: {where}the bend leaves no potential wells, so "
                "nothing is channeled or reflected."
            ]
    return []


def face_warnings(row: Row) -> list[str]:
    """For a method that sends the whole beam through the middle of the entry face."""
    names = {"width_m": np.inf, "height_m": np.inf, "miscut_rad": 0, "torsion_rad_per_m": 0}
    given = [n for n in names if any(np.any(np.asarray(getattr(c, n)) != names[n]) for c in row)]
    if not given:
        return []
    return [
        "The beam was sent through the middle of the entry face, so this leaves out "
        f"{', '.join(given)}. The faces and the torsion act in vrjax.track."
    ]


def _of_force(row: Row, beam: Beam) -> Iterator[str]:
    for crystal in (crystal for crystal in row if crystal.potential is not None):
        scales = find_scales(crystal, beam)
        if moved := _worst(scales.moved):
            yield (
                f"The potential was moved by {moved:g} of a period, to put its barriers on the "
                "atomic planes. Check that it is that of a positive charge."
            )
        if (smoothed := _worst(scales.smoothed)) > MOST_SMOOTHING:
            yield (
                "The potential has detail finer than the atoms' vibration, such as a cusp. That "
                f"was smoothed, which changed it by up to {100 * smoothed:.2g} % of its depth."
            )


def energy_warnings(row: Row, beam: Beam) -> Iterator[str]:
    if (energy := -_worst(-beam.energy_gev, -np.inf)) < QUANTUM_ENERGY_GEV:
        yield (
            f"The energy of {1e3 * energy:.3g} MeV is below {1e3 * QUANTUM_ENERGY_GEV:g} MeV: the "
            "well holds only a few quantum levels, which this classical model leaves out."
        )
    lengths = sum(c.length_m / radiation_length(ELEMENTS[c.material]) for c in row)
    thickness = _worst(lengths * (beam.mass_gev < 2 * ELECTRON_MASS_GEV))
    if thickness > MOST_RADIATION_LENGTHS:
        yield (
            f"The path is {100 * thickness:.3g} % of a radiation length, above "
            f"{100 * MOST_RADIATION_LENGTHS:g} %: the model leaves out radiation, which takes "
            "energy from electrons and positrons."
        )
    if (loss := _worst(sum(_share_of_pv_lost(c, beam) for c in row))) > MOST_ENERGY_LOSS:
        share = f"about {100 * loss:.0f} %" if loss < 1 else "all"
        yield (
            f"Ionisation takes {share} of pv, above {100 * MOST_ENERGY_LOSS:g} %: the model keeps "
            "pv constant inside the crystal."
        )
    scattering = np.sqrt(sum(highland_width(c.material, beam, c.length_m) ** 2 for c in row))
    angle = _worst(np.maximum(sum(crystal.bend_rad for crystal in row), scattering))
    if angle > LARGEST_ANGLE_RAD:
        yield (
            f"The bend or the scattering reaches {angle:.2g} rad, above {LARGEST_ANGLE_RAD:g}: the "
            "model takes all angles to be small."
        )


def _of_absorption(row: Row, beam: Beam) -> Iterator[str]:
    lengths = _worst(sum(c.length_m * absorption_per_m(c.lattice, beam) for c in row))
    if lengths > MOST_INTERACTION_LENGTHS:
        yield (
            f"The path is about {100 * lengths:.0f} % of a nuclear interaction length, above "
            f"{100 * MOST_INTERACTION_LENGTHS:g} %. The channeled share and the angles leave out "
            "the strong force: they count the particles that it would absorb or scatter."
        )


def _of_size(row: Row, beam: Beam) -> Iterator[str]:
    mass, lightest = _worst(beam.mass_gev), min(ELEMENTS[c.material].mass for c in row)
    if mass >= LIGHTEST_HADRON_GEV and mass / DALTON_GEV > lightest:
        yield (
            "The projectile is larger than the crystal's nuclei: the model leaves out its "
            "size, and so has too many of the widest collisions."
        )


def _share_of_pv_lost(crystal: BentCrystal, beam: Beam) -> Any:
    lost_gev = mean_loss_gev_per_m(crystal.lattice, beam) * crystal.length_m
    return lost_gev * (1 + (beam.mass_gev / beam.energy_gev) ** 2) / beam.pv_gev


def _worst(values: Any, default: float = 0.0) -> float:
    """The largest that is not NaN."""
    return float(np.fmax.reduce(np.ravel(values), initial=default))
