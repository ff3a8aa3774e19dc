"""Where averaging over orbits fails. NumPy, and not for tracing."""

from typing import Any

import numpy as np

from vrjax.beams import limits
from vrjax.beams.scales import find_scales, on_host
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal

# In oscillations of length π·d/θc. A narrow beam that enters near the barriers' height keeps its
# phase for longer, and most of all a negative one, which lingers on their broad tops.
_THIN, _THIN_IF_IN_PHASE, _THIN_IF_NEGATIVE_TOO = 2.0, 5.0, 10.0
_NARROW, _OFF_CENTRE = 0.25, (0.2, 1.3)  # in θc


def efficiency_warnings(crystal: BentCrystal, beam: Beam) -> list[str]:
    """Those of the method, and then those of the model."""
    row = [crystal]
    found = method_warnings(crystal, beam) + limits.model_warnings(row, beam)
    return found + limits.critical_radius_warnings(row, beam) + limits.face_warnings(row)


def method_warnings(crystal: BentCrystal, beam: Beam) -> list[str]:
    """At most one message."""
    oscillations, least = np.broadcast_arrays(*_oscillations(crystal, beam))
    thin = oscillations < least
    if not thin.any():
        return []
    worst = np.argmin(np.where(thin, oscillations, np.inf))
    return [
        f"The crystal is {'as little as ' * (thin.size > 1)}{oscillations.flat[worst]:.2g} "
        f"oscillations long. Under {least.flat[worst]:g}, this beam keeps their phase, which "
        "averaging drops, so the share may be off by over 0.02 and the exposure by over 0.06. Use "
        "the solver: `vrjax beam`, or vrjax.simulate."
    ]


def too_thin(crystal: BentCrystal, beam: Beam) -> Any:
    """At which points the solver is the method to use."""
    return np.less(*_oscillations(crystal, beam))


def _oscillations(crystal: BentCrystal, beam: Beam) -> tuple[Any, Any]:
    """How many the crystal holds, and how many it should. The bounds come from random beams."""
    crystal, beam = on_host((crystal, beam))
    scales = find_scales(crystal, beam)
    critical = scales.critical_angle_rad
    entry, narrow = (
        abs(crystal.entry_angle_rad) / critical,
        beam.divergence_rad < _NARROW * critical,
    )
    in_phase = narrow & (_OFF_CENTRE[0] < entry) & (entry < _OFF_CENTRE[1])
    longer = np.where(beam.charge < 0, _THIN_IF_NEGATIVE_TOO, _THIN_IF_IN_PHASE)
    return crystal.length_m / (np.pi * scales.unit_length_m), np.where(in_phase, longer, _THIN)
