"""The mean angle of one beam with its scales, which several commands print or warn by."""

from typing import TYPE_CHECKING, Any

import vrjax
from vrjax.cli.runtime import start_briefly

if TYPE_CHECKING:
    from vrjax.potentials.base import Potential


def figures(potential: "Potential", pv_gev: float, radius_m: float) -> dict[str, Any]:
    """By three programs, which compile side by side. Only the first depends on the crystal."""
    from vrjax.reflection.cells import cut_into_cells

    cells = start_briefly(cut_into_cells, potential)
    spread = start_briefly(vrjax.angle_spread, cells, pv_gev, radius_m)
    angles = start_briefly(_angles, cells, pv_gev, radius_m)
    return angles.result | {"spread": spread.result}


def _angles(cells: Any, pv_gev: Any, radius_m: Any) -> dict[str, Any]:
    from vrjax.reflection.beam import checked_beam
    from vrjax.reflection.mean import angle_and_k

    critical_radius = vrjax.critical_radius(cells, pv_gev)
    mean_angle, k_factor = angle_and_k(cells, *checked_beam(pv_gev, radius_m))
    return {
        "mean_angle": mean_angle,
        "critical_angle": vrjax.critical_angle(cells, pv_gev),
        "critical_radius": critical_radius,
        "radius_ratio": radius_m / critical_radius,
        "k_factor": k_factor,
    }
