"""Where the theory applies. Plain arithmetic, so that floats, NumPy and JAX arrays all work."""

from typing import Any

from vrjax.potentials.base import Potential
from vrjax.potentials.lattices import ELEMENTS, radiation_length

# The bend, in critical angles, below which the crystal's faces matter.
THICK_BEND = 4

_SILICON_110 = 1.920, 0.0937, 21.22  # d in Å, X₀ in m and V₀ in eV


def is_own_case(material: str | None, charge: Any) -> bool:
    """Whether this is a unit charge in silicon, for which R_mult was derived."""
    return material == "Si" and abs(charge) == 1


def scattering_factor(material: str | None, charge: Any, period: float, depth_ev: float) -> float:
    """R_mult over that of a unit charge in silicon. `depth_ev` is the well's for a unit charge.

    R_mult is where scattering within the length R·θc reaches √(d/R), so it goes as √(d·X₀/√V₀).
    An ion moves like a unit charge with its pv per charge. An unknown material counts as silicon.
    """
    for_charge = abs(float(charge)) ** -1.25
    if material is None or is_own_case(material, charge) or depth_ev == 0:
        return for_charge

    def scale(period: float, length: float, depth: float) -> float:
        return (period * length / depth**0.5) ** 0.5

    own = scale(period, radiation_length(ELEMENTS[material]), depth_ev)
    return for_charge * own / scale(*_SILICON_110)


def scattering_factor_of(potential: Potential, well_depth_ev: Any, charge: Any = None) -> float:
    """`scattering_factor` of a potential whose well is this deep, with its own charge if any."""
    charge = getattr(potential, "charge", 1) if charge is None else charge
    depth_ev = float(well_depth_ev) / abs(float(charge))
    material = getattr(potential, "material", None)
    known = material if isinstance(material, str) and material in ELEMENTS else None
    return scattering_factor(known, charge, float(potential.period), depth_ev)


def multiple_scattering_radius(pv_gev: Any, factor: Any = 1) -> Any:
    """R_mult = factor·(pv / 18 GeV)^(5/4) in m, with the `scattering_factor` of the case.

    The theory has no incoherent scattering, and measured angles fall below it as R nears R_mult.
    """
    scaled = pv_gev / 18
    return factor * scaled * scaled**0.25  # Overflows to inf, where a float's power would raise.


def largest_radius(pv_gev: Any, factor: Any = 1) -> Any:
    """R_mult/2 in m: the largest radius at which incoherent scattering is taken as negligible."""
    return multiple_scattering_radius(pv_gev, factor) / 2


def theory_applies(pv_gev: Any, radius_m: Any, critical_radius_m: Any, factor: Any = 1) -> Any:
    """Rc < R ≤ R_mult/2, elementwise."""
    return (radius_m > critical_radius_m) & (radius_m <= largest_radius(pv_gev, factor))


def scattering_caveat(material: str | None, factor: float) -> str:
    """A sentence to add wherever R_mult is used outside its own case, and otherwise nothing."""
    if material is None:
        return " The material is unknown, so this is silicon's R_mult, and only a rough guide."
    return "" if factor == 1 else " R_mult is scaled to this crystal and charge."


def limit_warnings(
    pv_gev: float,
    radius_m: float,
    *,
    critical_radius_m: float,
    critical_angle_rad: float,
    bend_rad: float | None = None,
    material: str | None = None,
    factor: float = 1,
) -> list[str]:
    """A message for each limit of the theory that one beam and crystal are past."""
    warnings = []
    if radius_m <= critical_radius_m:
        warnings.append(
            f"R = {radius_m:.4g} m is not above the critical radius Rc = {critical_radius_m:.4g} m:"
            " the bend leaves no potential wells, so there is no volume reflection."
        )
    if radius_m > (largest := largest_radius(pv_gev, factor)):
        warnings.append(
            f"R = {radius_m:.4g} m is above R_mult/2 = {largest:.4g} m: multiple "
            "scattering, which the theory leaves out, will make the measured angle smaller."
            + scattering_caveat(material, factor)
        )
    if bend_rad is not None and bend_rad < THICK_BEND * critical_angle_rad:
        warnings.append(
            f"The bend of {1e6 * bend_rad:.4g} µrad is below {THICK_BEND}θc = "
            f"{1e6 * THICK_BEND * critical_angle_rad:.4g} µrad: the crystal is too short for the "
            "thick-crystal angle to hold."
        )
    return warnings
