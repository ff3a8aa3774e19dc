"""Deflection against entry angle, as a goniometer's scan shows it. Drivers, in NumPy."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vrjax.beams.batches import seed_of
from vrjax.beams.tracked import Columns, Progress, track_row
from vrjax.coherent.tracking import deflection
from vrjax.numerics.errors import ArgumentError, Name
from vrjax.physics.constants import ANGSTROM_PER_M
from vrjax.potentials.base import Potential, cusp_positions
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed

_CHUNK = 500
_MOST_PLANES = 10**6
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def scan_range(bend_rad: float, critical_rad: float, divergence_rad: float) -> tuple[float, float]:
    """Entry angles from amorphous matter, through channeling and reflection, to amorphous again."""
    margin = bend_rad / 8 + 3 * critical_rad + 3 * divergence_rad
    return -margin, bend_rad + margin


def scan_with_scattering(
    key: Any,
    crystal: BentCrystal,
    beam: Beam,
    smearing_rad: float,
    axes: NDArray,
    progress: Progress,
) -> tuple[Columns, NDArray]:
    """One particle for each orientation of the beam's axis, and its deflection as measured."""
    row = [changed(crystal, entry_angle_rad=axes)]
    found = track_row(seed_of(key), row, beam, smearing_rad, axes.size, progress)
    columns = {"orientation_rad": axes} | found
    del columns["absorbed"]
    # A beam test subtracts each particle's own entry angle, so only the detector blurs this.
    return columns, columns["exit_angle_rad"] + (columns["entry_angle_rad"] - axes)


def scan_without_scattering(
    potential: Potential,
    pv_gev: float,
    radius_m: float,
    length_m: float,
    entry: NDArray,
    progress: Progress,
) -> tuple[Columns, NDArray]:
    """In chunks of one size: neighbours need about as many steps, and Ctrl-C is soon heard."""
    if cusp_positions(potential._smoothed()).size:
        raise ArgumentError(
            "Tracking needs a smooth potential, and this one has cusps. Give a ",
            *(Name("u"), " above 0."),
        )
    steepest = max(abs(entry[-1]), abs(length_m / radius_m - entry[0]))
    if (planes := ANGSTROM_PER_M * length_m / float(potential.period) * steepest) > _MOST_PLANES:
        raise ArgumentError(
            f"Each particle would cross up to {planes:.1e} planes in {length_m:g} m, which is too "
            "many to track. Check the unit of ",
            *(Name("length_m"), ", or use vrjax distribution."),
        )
    # An even lattice in angle and position has less noise than random draws, and needs no seed.
    position = float(potential.period) * (np.arange(entry.size) * _GOLDEN_RATIO % 1)
    size, chunks = min(_CHUNK, entry.size), []
    for first in range(0, entry.size, size):
        index = np.minimum(first + np.arange(size), entry.size - 1)
        chunk = deflection(potential, pv_gev, radius_m, length_m, entry[index], position[index])
        chunks.append(np.asarray(chunk))
        if progress:
            progress(size)
    found = np.concatenate(chunks)[: entry.size]
    return {"entry_angle_rad": entry, "entry_position": position, "deflection_rad": found}, found
