"""The checks on a crystal's atoms and on the potential that gives its force."""

from typing import Any

import equinox as eqx
import numpy as np

from vrjax.numerics.arguments import NON_NEGATIVE, POSITIVE, checked, is_traced
from vrjax.numerics.errors import ArgumentError, Name
from vrjax.potentials.base import ChargedPotential, Potential, checked_potential
from vrjax.potentials.crystals import CrystalPotential, ThermalCrystal, planar_potential
from vrjax.potentials.lattices import ELEMENTS, thermal_amplitude

# Tables are made with slightly different lattice constants. The nearest other planes are 4 % off.
PERIOD_TOLERANCE = 5e-3


def vibrating_lattice(
    material: str,
    plane: Any,
    model: str,
    u: Any,
    temperature_k: Any,
    lattice_constant: Any,
    screening_radius: Any,
) -> ThermalCrystal:
    """`planar_potential`, but u, the temperature and the lattice constant may be arrays."""
    given = {"u": u, "temperature_k": temperature_k, "lattice_constant": lattice_constant}
    arrays = {
        name: checked(name, value, POSITIVE if name == "lattice_constant" else NON_NEGATIVE)
        for name, value in given.items()
        if value is not None
    }
    # The series must be long enough for the sharpest of the crystals.
    sharpest = {
        name: x.max() if name == "lattice_constant" else x.min()
        for name, x in arrays.items()
        for x in [x if is_traced(x) else np.asarray(x)]
    }
    lattice = vibrating(
        planar_potential(
            material, plane, model=model, screening_radius=screening_radius, **sharpest
        )
    )
    if temperature_k is not None:
        arrays["u"] = thermal_amplitude(ELEMENTS[lattice.material], arrays.pop("temperature_k"))
    if not arrays:
        return lattice
    return eqx.tree_at(lambda x: [getattr(x, n) for n in arrays], lattice, list(arrays.values()))


def checked_force(potential: Any, lattice: ThermalCrystal) -> Potential:
    """`potential`, or that of a fit's result, if it suits these planes."""
    if not isinstance(potential, Potential) and hasattr(potential, "potential"):
        fitted = potential.potential
        planes = {"material": lattice.material, "plane": lattice.plane}
        potential = fitted if isinstance(fitted, Potential) else fitted(**planes)
    potential = checked_potential(potential)
    charge = potential.charge if isinstance(potential, ChargedPotential) else 1
    if not is_traced(charge) and not 0 < float(charge) < 2:
        raise ArgumentError(
            Name("potential"),
            f" must be that of a unit positive charge, but has the charge {float(charge):g}. "
            "The beam gives the charge.",
        )
    if not is_traced(potential.period, lattice.lattice_constant):
        own, edges = float(potential.period), np.ravel(np.asarray(lattice.lattice_constant))
        periods = edges * lattice._planes.period
        for period in periods[abs(own / periods - 1) > PERIOD_TOLERANCE]:
            raise ArgumentError(
                Name("potential"),
                f" has the period {own:.5g} Å, but the {lattice.material}({lattice.plane}) planes "
                f"have {period:.5g} Å. Name the material and the plane that it belongs to.",
            )
    return potential


def vibrating(planes: CrystalPotential) -> ThermalCrystal:
    if not isinstance(planes, ThermalCrystal):
        raise ArgumentError(
            "The crystal has u = 0, and incoherent scattering comes from the atoms' vibration. "
            "Give a ",
            Name("u"),
            " above 0, or a temperature.",
        )
    return planes
