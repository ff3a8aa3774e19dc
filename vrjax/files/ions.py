"""A beam's energy as accelerator people give it: per charge, per nucleon, or as a rigidity."""

from typing import Any

import numpy as np

from vrjax.files import units
from vrjax.files.units import Dimension
from vrjax.physics.species import Measure, Particle, pv_gev
from vrjax.scans.axes import as_axis


def beam_dimension(measure: Measure, particle: Particle, plain: str = "") -> Dimension:
    """The units that `measure` may have, each as GeV of the whole `particle`.

    `plain` is the share, if any, that a unit such as GeV stands for, as under the title `p/Z`.
    """
    dimension = units.MOMENTUM if measure == "momentum" else units.ENERGY
    counts = {units.PER_CHARGE: _charges(particle), units.PER_NUCLEON: _nucleons(particle)}
    sizes = dict(dimension.sizes)
    refused: dict[str, str] = {}
    for per, count in counts.items():
        shares = {unit + per: size for unit, size in dimension.sizes.items()}
        if per == plain:
            shares |= dimension.sizes
        if per == units.PER_CHARGE and measure == "momentum":
            shares |= units.RIGIDITY.sizes
        if isinstance(count, str):
            refused |= dict.fromkeys(shares, count)
        else:
            sizes |= {unit: units.product(size, count) for unit, size in shares.items()}
    sizes = {unit: size for unit, size in sizes.items() if unit not in refused}
    return dimension._replace(sizes=sizes, refused=refused)


def momenta(particle: Particle, pv: Any) -> dict[str, Any]:
    """An ion's momentum in GeV/c: whole, per charge and per nucleon. Empty for other particles."""
    if not particle.is_ion or particle.mass_gev is None:
        return {}
    whole = np.sqrt(pv * (pv + np.hypot(pv, 2 * particle.mass_gev)) / 2)
    counts = {"": 1.0, "per_charge_": _charges(particle), "per_nucleon_": _nucleons(particle)}
    return {
        f"momentum_{per}gev": whole / count
        for per, count in counts.items()
        if not isinstance(count, str)
    }


def describe_momenta(particle: Particle, pv: float) -> str:
    """`momenta` in words, which show a mistake in what the energy is of."""
    found = momenta(particle, pv).items()
    return ", ".join(f"{p:.6g} GeV/c {' '.join(key.split('_')[1:-1])}".strip() for key, p in found)


def total_energy_doubt(measure: Measure, unit: str, gev: Any, particle: Particle) -> str | None:
    """Energy per nucleon mostly means kinetic energy. A warning where the difference matters."""
    if measure != "energy" or not has_share(unit, units.PER_NUCLEON):
        return None
    total, kinetic = (pv_gev(name, gev, particle.mass_gev) for name in ("energy", "kinetic"))
    if np.all(kinetic < 1.01 * total):
        return None
    return (
        "The energy per nucleon was taken to include the mass. If it is the kinetic energy, as "
        f"is usual, give it as that: pv is then up to {np.max(kinetic / total) - 1:.0%} higher."
    )


def has_share(unit: str, per: str) -> bool:
    """Whether `unit` is itself per charge or per nucleon, as `per` says."""
    key = units.canonical(unit)
    return key.endswith(per) or (per == units.PER_CHARGE and key in units.RIGIDITY.sizes)


def _charges(particle: Particle) -> float | str:
    charges = as_axis("charge", particle.charge)
    if charges.size > 1:
        return "is per charge, and the charge varies. Scan one charge at a time."
    return abs(charges[:].item()) or "is per charge, and the charge is zero."


def _nucleons(particle: Particle) -> float | str:
    return particle.nucleons or (
        f"is per nucleon, and the particle ({particle.name}) has no mass number. "
        "Name an isotope, such as Pb208."
    )
