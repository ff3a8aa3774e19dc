"""Where the theory applies. Plain arithmetic, so that floats, NumPy and JAX arrays all work."""

from typing import Any

# The bend, in critical angles, below which the crystal's faces matter.
THICK_BEND = 4


def multiple_scattering_radius(pv_gev: Any) -> Any:
    """R_mult = (pv / 18 GeV)^(5/4) in m, a formula for unit charges in silicon.

    The theory has no incoherent scattering, and measured angles fall below it as R nears R_mult.
    """
    scaled = pv_gev / 18
    return scaled * scaled**0.25  # Overflows to inf, where a Python float's power would raise.


def largest_radius(pv_gev: Any) -> Any:
    """R_mult/2 in m: the largest radius at which incoherent scattering is taken as negligible."""
    return multiple_scattering_radius(pv_gev) / 2


def theory_applies(pv_gev: Any, radius_m: Any, critical_radius_m: Any) -> Any:
    """Rc < R ≤ R_mult/2, elementwise."""
    return (radius_m > critical_radius_m) & (radius_m <= largest_radius(pv_gev))


def scattering_caveat(material: str | None, charge: Any) -> str:
    """A sentence to add wherever R_mult is used outside its own case, and otherwise nothing."""
    if material == "Si" and abs(charge) == 1:
        return ""
    return " R_mult is a formula for unit charges in silicon, so here it is only a rough guide."


def limit_warnings(
    pv_gev: float,
    radius_m: float,
    *,
    critical_radius_m: float,
    critical_angle_rad: float,
    bend_rad: float | None = None,
    material: str | None = None,
    charge: float = 1,
) -> list[str]:
    """A message for each limit of the theory that one beam and crystal are past."""
    warnings = []
    if radius_m <= critical_radius_m:
        warnings.append(
            f"R = {radius_m:.4g} m is not above the critical radius Rc = {critical_radius_m:.4g} m:"
            " the bend leaves no potential wells, so there is no volume reflection."
        )
    if radius_m > largest_radius(pv_gev):
        warnings.append(
            f"R = {radius_m:.4g} m is above R_mult/2 = {largest_radius(pv_gev):.4g} m: multiple "
            "scattering, which the theory leaves out, will make the measured angle smaller."
            + scattering_caveat(material, charge)
        )
    if bend_rad is not None and bend_rad < THICK_BEND * critical_angle_rad:
        warnings.append(
            f"The bend of {1e6 * bend_rad:.4g} µrad is below {THICK_BEND}θc = "
            f"{1e6 * THICK_BEND * critical_angle_rad:.4g} µrad: the crystal is too short for the "
            "thick-crystal angle to hold."
        )
    return warnings
