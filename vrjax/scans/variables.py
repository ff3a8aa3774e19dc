"""What a scan can report at each point, and the names and units of its axes."""

from collections.abc import Iterable
from typing import NamedTuple


class Quantity(NamedTuple):
    """`units` is as the CF conventions write it, and `column` is the name in a CSV file."""

    long_name: str
    units: str
    column: str
    dtype: str = "float64"


VARIABLES = {
    "mean_angle": Quantity("mean reflection angle", "rad", "mean_angle_rad"),
    "curvature_slope": Quantity("slope of the angle in 1/R", "rad m", "curvature_slope_rad_m"),
    "k_factor": Quantity("K", "1", "k_factor"),
    "radius_ratio": Quantity("R/Rc", "1", "radius_ratio"),
    "theory_applies": Quantity("Rc < R <= R_mult/2", "1", "theory_applies", "bool"),
}

_OTHERS = {
    "channeled": ("channeled share", "1"),
    "nuclear_exposure": ("nuclear exposure", "1"),
    "absorbed": ("absorbed share", "1"),
    "dechanneling_length_m": ("dechanneling length", "m"),
    "length_m": ("length", "m"),
    "bend_rad": ("bend", "rad"),
    "entry_angle_rad": ("entry angle", "rad"),
    "divergence_rad": ("divergence", "rad"),
    "pv_gev": ("pv", "GeV"),
    "momentum_gev": ("momentum", "GeV/c"),
    "momentum_per_charge_gev": ("momentum per charge", "GeV/c"),
    "momentum_per_nucleon_gev": ("momentum per nucleon", "GeV/c"),
    "energy_gev": ("total energy", "GeV"),
    "kinetic_gev": ("kinetic energy", "GeV"),
    "radius_m": ("bend radius", "m"),
    "charge": ("charge", "e"),
    "temperature_k": ("temperature", "K"),
    "u": ("thermal amplitude u", "angstrom"),
    "delta": ("delta", "1"),
    **{name: (name.replace("_", " "), "eV") for name in ("depth", "depth_long", "depth_short")},
    **{
        name: (name.replace("_", " "), "angstrom")
        for name in ("period", "width_long", "width_short", "lattice_constant", "screening_radius")
    },
}


def quantity(name: str) -> Quantity:
    """A variable or an axis. A parameter of the user's own potential has no known unit."""
    return VARIABLES.get(name) or Quantity(*_OTHERS.get(name, (name, "")), name)


def labels(name: str) -> dict[str, str]:
    """The attributes that xarray and other NetCDF readers label their plots with."""
    long_name, units, *_ = quantity(name)
    return {"long_name": long_name} | ({"units": units} if units else {})


def chosen_variables(names: str | Iterable[str]) -> tuple[str, ...]:
    """`mean_angle` and those asked for, in a fixed order."""
    asked = {names} if isinstance(names, str) else set(names)
    if unknown := sorted(asked - {*VARIABLES, "all"}):
        raise ValueError(
            f"Unknown variable {unknown[0]!r}. Choose from {', '.join(VARIABLES)}, or all."
        )
    return tuple(name for name in VARIABLES if asked & {name, "all"} or name == "mean_angle")
