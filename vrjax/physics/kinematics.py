"""A projectile's momentum, energy and pv, in GeV with c = 1. Floats, NumPy and JAX all work."""

from typing import Any

import numpy as np

from vrjax.physics.constants import EV_PER_GEV


def pv_of(momentum_gev: Any, mass_gev: Any) -> Any:
    """Momentum times speed, p²/E."""
    return momentum_gev * (momentum_gev / energy_of(momentum_gev, mass_gev))


def momentum_of(pv_gev: Any, mass_gev: Any) -> Any:
    """The inverse of `pv_of`."""
    return pv_gev**0.5 * ((pv_gev + _hypot(pv_gev, 2 * mass_gev)) / 2) ** 0.5


def energy_of(momentum_gev: Any, mass_gev: Any) -> Any:
    """The total energy."""
    return _hypot(momentum_gev, mass_gev)


def lindhard_angle(depth_ev: Any, pv_gev: Any) -> Any:
    """The critical angle θc = √(2·depth/pv) of a well, in rad."""
    return (2 / EV_PER_GEV * depth_ev / pv_gev) ** 0.5


def _hypot(a: Any, b: Any) -> Any:
    """In the arguments' own library, so that NumPy values keep their digits and compile nothing."""
    others = (x for x in (a, b) if not isinstance(x, int | float | np.ndarray | np.generic))
    return next((x.__array_namespace__() for x in others), np).hypot(a, b)
