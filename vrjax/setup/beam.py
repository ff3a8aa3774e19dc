"""`Beam`: which particles, how fast, and how parallel."""

from typing import Any

import equinox as eqx
from jax.typing import ArrayLike

from vrjax.numerics.arguments import NON_NEGATIVE, POSITIVE, Rule, aligned, checked
from vrjax.physics import species
from vrjax.physics.kinematics import energy_of, momentum_of, pv_of
from vrjax.potentials.base import CHARGED
from vrjax.setup.rules import checked_width

# Far outside this, the scattering's scales leave the range of float32.
_ENERGY = Rule(lambda x: (x >= 1e-9) & (x <= 1e12), "between 1e-9 and 1e12")


class Beam(eqx.Module):
    """A Gaussian beam of one species, about its axis.

    The leaves are `momentum_gev`, `divergence_rad`, `charge` and `mass_gev`. Each may be an array,
    and they broadcast against each other and against a `BentCrystal`.

    Args:
        particle: A name, such as "proton", "pi-", "electron", "Pb208" or "208Pb81+".
        momentum_gev: Of the whole particle, in GeV/c.
        pv_gev: Momentum times speed, in place of the momentum.
        divergence_rad: The rms of the angle across the planes.
        charge: In units of the proton's. With `mass_gev` it stands for `particle`. Alone, it is
            the charge state of an ion.
        mass_gev: In GeV/c².
    """

    momentum_gev: Any
    divergence_rad: Any
    charge: Any
    mass_gev: Any
    notes: tuple[str, ...] = eqx.field(static=True, repr=False)  # What was assumed of the species.

    def __init__(
        self,
        particle: str = "proton",
        *,
        momentum_gev: ArrayLike | None = None,
        pv_gev: ArrayLike | None = None,
        divergence_rad: ArrayLike = 0.0,
        charge: ArrayLike | None = None,
        mass_gev: ArrayLike | None = None,
    ) -> None:
        found: Any = _species(particle, charge, mass_gev)
        self.notes = found.notes
        self.charge = checked("charge", found.charge, CHARGED, "A neutral one is not deflected.")
        self.mass_gev = checked("mass_gev", found.mass_gev, NON_NEGATIVE, "Give it in GeV/c².")
        self.divergence_rad = checked_width("divergence_rad", divergence_rad)
        if (momentum_gev is None) == (pv_gev is None):
            raise ValueError("Give exactly one of momentum_gev and pv_gev.")
        name = "momentum_gev" if pv_gev is None else "pv_gev"
        given: Any = momentum_gev if pv_gev is None else pv_gev
        value = checked(name, checked(name, given, POSITIVE), _ENERGY, "The unit is GeV.")
        others = {"charge": self.charge, "divergence_rad": self.divergence_rad}
        aligned(**{name: value}, mass_gev=self.mass_gev, **others)
        self.momentum_gev = value if pv_gev is None else momentum_of(value, self.mass_gev)

    @property
    def pv_gev(self) -> Any:
        """Momentum times speed."""
        return pv_of(self.momentum_gev, self.mass_gev)

    @property
    def energy_gev(self) -> Any:
        """The total energy."""
        return energy_of(self.momentum_gev, self.mass_gev)


def _species(particle: str, charge: Any, mass_gev: Any) -> species.Particle:
    if not isinstance(particle, str):
        raise ValueError(f'particle must be a name, such as "proton" or "pi-", got {particle!r}.')
    if mass_gev is not None:
        if charge is None or particle != "proton":
            raise ValueError("Give either particle, or both charge and mass_gev.")
        return species.Particle("", charge, mass_gev)
    found = species.find_particle(particle)
    if charge is None:
        return found
    if not (found.is_ion and isinstance(charge, int | float)):
        raise ValueError("charge needs mass_gev, unless it is the one charge state of a named ion.")
    return species.in_charge_state(found, charge)
