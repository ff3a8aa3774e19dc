"""Which measurements lie outside the theory's range, for the fitted potential."""

from typing import Any

import numpy as np

from vrjax.fitting.angles.measurements import row_crystals
from vrjax.fitting.angles.result import FitResult
from vrjax.physics.constants import EV_PER_GEV
from vrjax.reflection.validity import is_own_case, limit_warnings, scattering_factor

_MOST_NAMED = 3


def fitted_well(result: FitResult, material: Any, plane: Any) -> tuple[float, float]:
    """The period in Å, and the depth in eV for a unit charge."""
    period = float(result.potential(material=material, plane=plane).period)
    band = result.potential_band(np.linspace(0, period, 257), material=material, plane=plane)
    return period, float(np.ptp(band.value))


def range_warnings(result: FitResult) -> list[str]:
    """A warning for each of the first few such measurements."""
    data, found = result.measurements, []
    wells: dict[Any, tuple[float, float]] = {}
    for row, crystal in enumerate(row_crystals(data)):
        pv_gev, radius_m, charge = data.pv_gev[row], data.radius_m[row], data.charge[row]
        material = crystal[0]
        # The depth costs a compilation, and only these two limits need it.
        needs_well = data.length_m is not None or (material and not is_own_case(material, charge))
        if needs_well and crystal not in wells:
            wells[crystal] = fitted_well(result, *crystal)
        period, depth_ev = wells.get(crystal, (np.nan, np.nan))
        warnings = limit_warnings(
            pv_gev,
            radius_m,
            critical_radius_m=0,  # The fit has its own warning for that.
            critical_angle_rad=np.sqrt(2 * abs(charge) * depth_ev / (EV_PER_GEV * pv_gev)),
            bend_rad=None if data.length_m is None else data.length_m[row] / radius_m,
            material=material,
            factor=scattering_factor(material, charge, period, depth_ev),
        )
        if warnings:
            label = "" if data.label is None else data.label[row]
            found.append(f"{label or f'Measurement {row + 1}'}: {' '.join(warnings)}")
    if (more := len(found) - _MOST_NAMED) > 0:
        return [*found[:_MOST_NAMED], f"{more} more are outside the theory's range."]
    return found
