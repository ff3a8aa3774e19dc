"""Where a beam keeps more detail than the solver does. NumPy, and not for tracing."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from vrjax.beams.limits import Row
from vrjax.beams.scales import find_scales, highland_width, on_host
from vrjax.beams.summary import Summary
from vrjax.setup.beam import Beam

# In θc. The blur is that of divergence, smearing and scattering together.
_LEAST_BLUR, _LEAST_BLUR_IF_TIGHT, _LEAST_BLUR_IF_PARALLEL = 0.15, 0.4, 0.5
_PARALLEL, _OFF_CENTRE = 1 / 27, (0.2, 1.5)
_TIGHT = 1.2  # d/(R·θc²), at about twice the critical radius
_NARROWEST = 0.1  # of the peaks that the solver gets right


def narrow_peak_warnings(summaries: Iterable[Summary], critical_angle_rad: Any) -> list[str]:
    """At most one message."""
    narrowest = _NARROWEST * np.min(critical_angle_rad, initial=np.inf)
    peaks = (peak for one in summaries for peak in (one.channeled_peak, one.main_peak) if peak)
    if not any(peak.width < narrowest for peak in peaks):
        return []
    return [
        f"A peak is narrower than {1e6 * narrowest:.2g} µrad, which is near the solver's "
        "resolution. Track particles for its true shape."
    ]


def resolution_warnings(row: Row, beam: Beam, smearing_rad: Any = 0.0) -> list[str]:
    """At most one message. The bounds come from comparing random beams with tracking."""
    row, beam, smearing_rad = on_host((list(row), beam, smearing_rad))
    first, scales = row[0], find_scales(row[0], beam)
    critical = scales.critical_angle_rad
    scattering = highland_width(first.material, beam, sum(crystal.length_m for crystal in row))
    blur = np.hypot(np.hypot(beam.divergence_rad, smearing_rad), scattering) / critical
    tightest = functools.reduce(np.minimum, (crystal.radius_m for crystal in row))
    tight = scales.unit_length_m / critical / tightest > _TIGHT
    parallel = (beam.divergence_rad < _PARALLEL * critical) & (blur < _LEAST_BLUR_IF_PARALLEL)
    entry = abs(first.entry_angle_rad) / critical
    off_centre = (_OFF_CENTRE[0] < entry) & (entry < _OFF_CENTRE[1])
    uneven = sum(abs(term) for term in first.curvature_profile) > 0

    causes = {
        "The crystal is so thin, and the beam so parallel,": blur < _LEAST_BLUR,
        "The crystal is so thin, and its bend so tight,": tight & (blur < _LEAST_BLUR_IF_TIGHT),
        "The beam is so parallel, and so nearly along the planes,": parallel & off_centre,
        "The beam is so parallel, in an uneven bend,": parallel & uneven & (entry > _OFF_CENTRE[0]),
    }
    return [
        f"{cause} that the exit angles keep detail below the solver's resolution. A peak's shape, "
        "and a share that cuts through one, may be off: give the real divergence, or track it."
        for cause, holds in causes.items()
        if np.any(holds)
    ][:1]
