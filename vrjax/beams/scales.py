"""The scales of a beam in a crystal, for warnings and drivers: in NumPy, unless traced."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vrjax.matter.force import planar_force
from vrjax.matter.medium import find_medium
from vrjax.matter.nuclear import absorption_per_m
from vrjax.numerics.arguments import is_traced
from vrjax.numerics.programs import brief_program
from vrjax.potentials.lattices import ELEMENTS, radiation_length
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed
from vrjax.setup.points import points


class Scales(NamedTuple):
    """Each broadcasts against the crystal and the beam."""

    critical_angle_rad: Any
    critical_radius_m: Any
    unit_length_m: Any  # d/θc. An oscillation in the well takes about π of these.
    absorption_per_m: Any
    moved: Any  # These two are those of `Force`.
    smoothed: Any


def find_scales(crystal: BentCrystal, beam: Beam) -> Scales:
    # The geometry plays no part, and without it one program serves any.
    bare = changed(_BARE, lattice=crystal.lattice, potential=crystal.potential)
    return on_host(_scales(bare, changed(beam, divergence_rad=0.0)))


def absorbed_share(row: Sequence[BentCrystal], beam: Beam, exposures: Any) -> Any:
    """From the nuclear exposure in each crystal, along the last axis."""
    xp: Any = jnp if is_traced(row, beam, exposures) else np
    (row, beam), total = on_host((row, beam)), 0.0
    for crystal, exposure in zip(row, xp.moveaxis(xp.asarray(exposures), -1, 0), strict=True):
        lengths = crystal.length_m * absorption_per_m(crystal.lattice, beam)
        total += xp.broadcast_to(lengths, exposure.shape) * exposure
    return -xp.expm1(-total)


def highland_width(material: str, beam: Beam, length_m: Any) -> Any:
    """The rms in rad of the core of multiple scattering in one plane, in amorphous matter.

    (13.6 MeV/pv)·√t·(1 + 0.038·ln(t/β²)), where t = z²·L/X₀. It is rough below t = 10⁻³.
    """
    beam = on_host(beam)
    thickness = beam.charge**2 * np.asarray(length_m) / radiation_length(ELEMENTS[material])
    speed_squared = beam.pv_gev / beam.energy_gev
    correction = 1 + 0.038 * np.log(np.maximum(thickness / speed_squared, 1e-9))
    return 0.0136 / beam.pv_gev * np.sqrt(thickness) * correction


def on_host(tree: Any) -> Any:
    """With NumPy arrays in float64 for leaves, on which arithmetic compiles nothing."""

    def fetched(x: Any) -> Any:
        is_float = isinstance(x, jax.Array) and jnp.issubdtype(x.dtype, jnp.floating)
        return np.asarray(x, float) if is_float and not is_traced(x) else x

    return jax.tree.map(fetched, tree)


_BARE = BentCrystal("Si", "110", length_m=0.0, radius_m=np.inf)


@brief_program
def _scales(crystal: BentCrystal, beam: Beam) -> Scales:
    def one(crystal: BentCrystal, beam: Beam) -> Scales:
        medium = find_medium(crystal, beam)
        return Scales(
            medium.critical_angle,
            medium.curvature(1.0) / medium.critical_curvature,
            medium.unit_length,
            absorption_per_m(crystal.lattice, beam),
            *planar_force(crystal)[1:],
        )

    return points(crystal, beam).vmap(one)
