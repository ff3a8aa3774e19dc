"""Every approximation at once, to set beside the exact angle."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from vrjax.approx import expansions
from vrjax.approx.closed_forms import closed_form
from vrjax.approx.near_threshold import threshold_law
from vrjax.approx.ranges import float_beam
from vrjax.potentials.base import Potential
from vrjax.potentials.crystals import CrystalPotential, ThermalCrystal
from vrjax.potentials.models import Parabolic
from vrjax.reflection.beam import angle_per_reduced, centrifugal_force
from vrjax.reflection.cells import cut_into_cells


@jax.jit
def approximate_angles(
    potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike
) -> dict[str, Array]:
    """The angles in rad by the function's name: absent, or NaN, where one does not apply.

    For a real crystal `nlo_cutoff` is cut off at the thermal amplitude, and `closed_form` is
    that of the parabolic model with the same depth and period.
    """
    cells: Any = cut_into_cells(potential)
    pv, radius = float_beam(pv_gev, radius_m)
    angles = {
        function.__name__: function(cells, pv, radius)
        for function in (expansions.leading_order, expansions.nlo, expansions.nlo_log)
    }
    angles["threshold"] = threshold_law(potential, cells, pv, radius)
    limit, slope, log_slope = expansions.nlo_log_constants(cells)
    force = centrifugal_force(pv, radius)
    pasted = limit - force * (slope - log_slope * jnp.log(jnp.where(force == 0, 1, force)))
    angles["nlo_log_constants"] = jnp.where(
        jnp.isnan(angles["nlo_log"]) | (pasted < 0), jnp.nan, angle_per_reduced(pv) * pasted
    )
    if isinstance(potential, CrystalPotential):
        model = Parabolic(cells.depth, cells.period, jnp.sign(potential.charge))
        angles["closed_form"] = closed_form(model, pv, radius)
    if isinstance(potential, ThermalCrystal):
        angles["nlo_static"] = expansions.static_expansion(potential, cells, pv, radius)
        # The barrier of a negative charge lies between the planes, where u sets no scale.
        cutoff = jnp.where(potential.charge > 0, potential.u, jnp.nan)
        angles["nlo_cutoff"] = expansions.nlo_cutoff(cells, pv, radius, cutoff)
    return angles
