"""What `track` leaves out or assumes. NumPy, and not for tracing."""

from typing import Any

import numpy as np

from vrjax.beams.limits import energy_warnings
from vrjax.matter.nuclear import LEAST_FITTED_GEV, LIGHTEST_HADRON_GEV, LIGHTEST_ION_GEV, is_proton
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal

# From about carbon's mass on, a nucleus is broken up by the field of those that it passes.
_LIGHTEST_HEAVY_ION_GEV = 11.0


def track_warnings(
    crystal: BentCrystal, beam: Beam, breakup_length_m: Any, keyword: str = "breakup_length_m"
) -> list[str]:
    """`keyword` is the caller's name for the break-up's length. Nothing here is compiled."""
    found = list(energy_warnings([crystal], beam))
    if np.any(beam.mass_gev >= _LIGHTEST_HEAVY_ION_GEV) and np.all(breakup_length_m == np.inf):
        found.append(
            "Heavy ions also break up electromagnetically, which is left out: only the geometric "
            f"cross section absorbs them. Give that process's mean free path as {keyword}."
        )
    return found


def cross_section_notes(beam: Beam) -> list[str]:
    """What was assumed of the strong force, unless the beam is one of fast protons or leptons."""
    mass, notes = beam.mass_gev, []
    is_hadron = (mass >= LIGHTEST_HADRON_GEV) & (mass < LIGHTEST_ION_GEV)
    if np.any(mass >= LIGHTEST_ION_GEV):
        notes.append(
            "Ions are absorbed with the geometric cross section, and get no nuclear kicks."
        )
    if np.any(is_hadron & ~is_proton(beam)):
        notes.append(
            "These hadrons are absorbed with the geometric cross section, and get a proton's "
            "nuclear kicks."
        )
    if np.any(is_hadron & (beam.momentum_gev < LEAST_FITTED_GEV)):
        notes.append(f"The nuclear cross sections are those at {LEAST_FITTED_GEV:g} GeV/c.")
    return notes
