"""Particles by name, and pv from whichever measure of a beam is given."""

import math
import re
from typing import Any, Literal, NamedTuple

import numpy as np

Measure = Literal["momentum", "energy", "kinetic", "pv"]


class Particle(NamedTuple):
    """Charge in units of e, and mass. The mass is None where only pv is known."""

    name: str
    charge: float
    mass_gev: float | None


_ELECTRON_GEV = 0.51099895069e-3

# A look-up in the `particle` package takes up to 0.4 s, so the usual beams are repeated here.
# A test holds these figures to the package's.
COMMON = {
    name: Particle(name, charge, mass_gev)
    for positive, negative, mass_gev in [
        ("p", "p~", 0.93827208943),
        ("e+", "e-", _ELECTRON_GEV),
        ("mu+", "mu-", 0.1056583755),
        ("pi+", "pi-", 0.13957039),
        ("K+", "K-", 0.493677),
    ]
    for name, charge in [(positive, 1), (negative, -1)]
}

WORDS = {
    **{name.lower(): name for name in COMMON},
    **dict.fromkeys(("proton", "p+", "h1"), "p"),
    **dict.fromkeys(("antiproton", "anti-proton", "pbar", "p-"), "p~"),
    **{"electron": "e-", "positron": "e+", "muon": "mu-", "antimuon": "mu+"},
    **{
        word + sign: name + sign
        for word, name in [("muon", "mu"), ("μ", "mu"), ("pion", "pi"), ("π", "pi"), ("kaon", "K")]
        for sign in "+-"
    },
    **{"deuteron": "D2", "d": "D2", "triton": "T3", "t": "T3", "alpha": "He4", "lead": "Pb208"},
    **{"neutron": "n", "photon": "gamma"},
}


def find_particle(name: str) -> Particle:
    """The charged particle called `name`: a plain word, or a name in the `particle` package.

    Ions (`Pb208`, `208Pb`, `pb-208`) are fully stripped.
    """
    typed = name.strip().replace("−", "-")
    known = WORDS.get(typed.casefold(), typed)
    found = COMMON.get(known) or _from_package(known)
    if found.charge == 0:
        raise ValueError(f"{name!r} is neutral, and a crystal reflects only charged particles.")
    return found


def pv_gev(measure: Measure, value_gev: Any, mass_gev: float | None) -> Any:
    """pv = p²/E from the momentum, the total energy or the kinetic energy. Takes arrays."""
    value = np.asarray(value_gev, dtype=float)
    noun = {"energy": "total energy", "kinetic": "kinetic energy"}.get(measure, measure)
    valid = (value > 0) & (value < math.inf)
    if not valid.all():
        raise ValueError(f"The {noun} must be positive and finite, got {value[~valid][0]:g} GeV.")
    if measure == "pv":
        return value[()]
    if mass_gev is None:
        raise ValueError(f"The particle's mass is needed to turn its {noun} into pv.")
    if measure == "momentum":
        return value * (value / np.hypot(value, mass_gev))
    kinetic = value - mass_gev if measure == "energy" else value
    if (kinetic <= 0).any():
        raise ValueError(
            f"The total energy must be above the particle's mass of {mass_gev:.6g} GeV, got "
            f"{value.min():g} GeV. Is that its kinetic energy?"
        )
    return kinetic * (1 + mass_gev / (kinetic + mass_gev))


def _from_package(name: str) -> Particle:
    import particle

    for spelling in dict.fromkeys([name, _isotope_spelling(name)]):
        try:
            entry = particle.Particle.from_name(spelling)
        except (particle.ParticleNotFound, particle.InvalidParticle):
            continue
        if entry.pdgid.is_quark or entry.pdgid.is_diquark:
            continue  # Whoever types "u" or "c" means uranium or carbon, and must name an isotope.
        charge = float(entry.charge or 0)
        if entry.mass is None:
            if charge:
                raise ValueError(f"{name!r} has no measured mass. Give a charge and a mass.")
            return Particle(entry.name, charge, None)
        mass_gev = entry.mass / 1e3
        if entry.pdgid.is_nucleus and (entry.pdgid.A or 0) > 1:
            mass_gev -= _electron_shell_gev(abs(charge))
        return Particle(entry.name, charge, mass_gev)
    raise ValueError(
        f"Unknown particle {name!r}. Use a word (proton, antiproton, electron, positron), or a "
        "name with its charge (pi-, mu+, K+), or an isotope (Pb208)."
    )


def _isotope_spelling(name: str) -> str:
    """`208Pb` and `pb-208` as the package's `Pb208`; any other name unchanged."""
    match = re.fullmatch(r"([a-z]{1,2})-?(\d+)|(\d+)-?([a-z]{1,2})", name, re.IGNORECASE)
    return (match[1] or match[4]).capitalize() + (match[2] or match[3]) if match else name


def _electron_shell_gev(z: float) -> float:
    """What an atom's electrons add to its mass: the package lists atoms, not bare nuclei.

    The binding energy is the fit of Lunney, Pearson and Thibault, Rev. Mod. Phys. 75 (2003) 1021.
    """
    return z * _ELECTRON_GEV - 1e-9 * (14.4381 * z**2.39 + 1.55468e-6 * z**5.35)
