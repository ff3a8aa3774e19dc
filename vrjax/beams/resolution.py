"""Where a beam keeps more detail than the solver does. Plain floats, not for tracing."""

import math

from vrjax.beams.limits import highland_width
from vrjax.methods.kinetic.chain import Course
from vrjax.physics.constants import ANGSTROM_PER_M
from vrjax.potentials.crystals import Crystal

# In θc. The blur is that of divergence, smearing and scattering together.
_LEAST_BLUR, _LEAST_BLUR_IF_TIGHT, _LEAST_BLUR_IF_PARALLEL = 0.15, 0.4, 0.5
_PARALLEL, _OFF_CENTRE = 1 / 27, (0.2, 1.5)
_TIGHT = 1.2  # d/(R·θc²), at about twice the critical radius


def resolution_warnings(
    crystal: Crystal, pv_gev: float, mass_gev: float, critical_angle_rad: float, course: Course
) -> list[str]:
    """At most one message. The bounds come from comparing random beams with tracking."""
    scattering = highland_width(crystal, pv_gev, float(sum(course.length_m)), mass_gev)
    blur = math.hypot(course.divergence_rad, course.smearing_rad, scattering) / critical_angle_rad
    bend = float(crystal.period) / ANGSTROM_PER_M / min(course.radius_m) / critical_angle_rad**2
    parallel = course.divergence_rad < _PARALLEL * critical_angle_rad
    entry = abs(course.entry_angle_rad[0]) / critical_angle_rad
    off_centre = _OFF_CENTRE[0] < entry < _OFF_CENTRE[1]

    if blur < _LEAST_BLUR:
        cause = "The crystal is so thin, and the beam so parallel,"
    elif bend > _TIGHT and blur < _LEAST_BLUR_IF_TIGHT:
        cause = "The crystal is so thin, and its bend so tight,"
    elif parallel and off_centre and blur < _LEAST_BLUR_IF_PARALLEL:
        cause = "The beam is so parallel, and so nearly along the planes,"
    else:
        return []
    return [
        f"{cause} that the exit angles keep detail below the solver's resolution. A peak's shape, "
        "and a share that cuts through one, may be off: give the real divergence, or track it."
    ]
