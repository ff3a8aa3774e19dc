"""Particles by name, and pv from whichever measure of a beam is given."""

import functools
import math
import re
from typing import Any, Literal, NamedTuple

import numpy as np

from vrjax.physics.constants import DALTON_GEV, ELECTRON_MASS_GEV, PROTON_MASS_GEV
from vrjax.physics.kinematics import pv_of
from vrjax.physics.spelling import tidy

Measure = Literal["momentum", "energy", "kinetic", "pv"]


class Particle(NamedTuple):
    """Charge in units of e, and mass. The mass is None where only pv is known."""

    name: str
    charge: Any  # A number, or in a scan an axis.
    mass_gev: float | None
    nucleons: int | None = None
    atomic_number: int | None = None
    notes: tuple[str, ...] = ()  # What was assumed, for the user.

    @property
    def is_ion(self) -> bool:
        return (self.nucleons or 0) > 1


# A look-up in the `particle` package takes up to 0.4 s, so the usual beams are repeated here.
# A test holds these figures to the package's.
COMMON = {
    name: Particle(name, charge, mass_gev, nucleons, nucleons)
    for positive, negative, mass_gev, nucleons in [
        ("p", "p~", PROTON_MASS_GEV, 1),
        ("e+", "e-", ELECTRON_MASS_GEV, None),
        ("mu+", "mu-", 0.1056583755, None),
        ("pi+", "pi-", 0.13957039, None),
        ("K+", "K-", 0.493677, None),
    ]
    for name, charge in [(positive, 1), (negative, -1)]
}

WORDS = {
    **{name.lower(): name for name in COMMON},
    **dict.fromkeys(("proton", "p+", "h1", "1h", "h+"), "p"),
    **dict.fromkeys(("antiproton", "anti-proton", "pbar", "p-"), "p~"),
    **{"electron": "e-", "positron": "e+", "muon": "mu-", "antimuon": "mu+"},
    **{
        word + sign: name + sign
        for word, name in [("muon", "mu"), ("μ", "mu"), ("pion", "pi"), ("π", "pi"), ("kaon", "K")]
        for sign in "+-"
    },
    **{"deuteron": "D2", "d": "D2", "triton": "T3", "t": "T3", "alpha": "He4", "lead": "Pb208"},
    **{"neutron": "n", "photon": "gamma", "h2": "D2", "2h": "D2", "h3": "T3", "3h": "T3"},
    # Geant4's names of the charged baryons that live long enough to be deflected.
    **{name.lower(): name for name in ("Sigma+", "Sigma-", "Xi-", "Omega-")},
    **{"lambda_c+": "Lambda(c)+", "xi_c+": "Xi(c)+", "ds+": "D(s)+", "ds-": "D(s)-"},
}

# The isotope meant by an element's symbol alone: each is at least 90 % of its element, but for
# lead, of which accelerators use only this one.
_USUAL_ISOTOPES = {
    **{"H": 1, "He": 4, "C": 12, "N": 14, "O": 16, "Ne": 20, "Si": 28, "Ar": 40, "Ca": 40},
    **{"Fe": 56, "In": 115, "Au": 197, "Pb": 208, "Bi": 209, "U": 238},
}
_ISOTOPE = r"(?:(?P<before>\d+)-?)?(?P<symbol>[a-z]{1,2})(?(before)|(?:-?(?P<after>\d+))??)"
_ION = [
    re.compile(_ISOTOPE + charge, re.IGNORECASE)
    for charge in (
        r"(?P<count>)(?P<sign>)",
        r"(?P<sign>\+)(?P<count>\d+)",
        # Digits next to the symbol and before a sign are the charge, as in Pb82+.
        r"(?:[ ^_]+\(?|\(|(?<=[a-z]))(?P<count>\d*)(?P<sign>\++|-)\)?",
    )
]


def find_particle(name: str) -> Particle:
    """The charged particle called `name`: a word, a PDG ID, or a name of Geant4 or the PDG.

    Ions (`Pb208`, `208Pb`, `pb-208`) are fully stripped unless a charge follows: `208Pb81+`.
    """
    typed = tidy(name)
    anti = re.fullmatch(r"anti[_ -](.+)", typed, re.IGNORECASE)
    if anti and typed.casefold() not in WORDS:
        found = find_particle(anti[1])
        return next(
            (p for p in COMMON.values() if p[1:3] == (-found.charge, found.mass_gev)),
            found._replace(name=f"anti-{found.name}", charge=-found.charge),
        )
    known = WORDS.get(typed.casefold(), typed)
    found = COMMON.get(known) or _from_package(known) or _ion(known)
    if found.charge == 0:
        raise ValueError(f"{name!r} is neutral, and a crystal reflects only charged particles.")
    return found


def nucleus(atomic_number: int, nucleons: int) -> Particle:
    """The bare nucleus with this Z and A."""
    in_range = 0 < atomic_number <= nucleons < 1000
    found = in_range and _from_package(str(10**9 + 10**4 * atomic_number + 10 * nucleons))
    if not found:
        raise ValueError(f"No nucleus is known with Z = {atomic_number} and A = {nucleons}.")
    return found


def in_charge_state(ion: Particle, charge: float) -> Particle:
    """`ion` with as many electrons as give it this charge. Their binding energy is left out."""
    if charge == ion.charge:
        return ion
    if ion.atomic_number is None or ion.mass_gev is None or ion.charge != ion.atomic_number:
        raise ValueError(f"The particle {ion.name} has the charge {ion.charge:g}, not {charge:g}.")
    if charge != round(charge) or not -1 <= charge < ion.atomic_number or charge == 0:
        raise ValueError(
            f"{ion.name} has Z = {ion.atomic_number}, so it cannot have the charge {charge:g}."
        )
    return ion._replace(
        name=f"{ion.name}({abs(charge):g}{'+' if charge > 0 else '-'})",
        charge=float(charge),
        mass_gev=ion.mass_gev + (ion.charge - charge) * ELECTRON_MASS_GEV,
        notes=(
            *ion.notes,
            "A partly stripped ion counts as a point charge, which neither loses nor gains "
            "electrons in the crystal.",
        ),
    )


def sign_first(charges: str) -> str:
    """The charge state `81+` as the number `+81`."""
    return re.sub(r"(?<![\w.])(\d+)([+-])(?![\d/-])", r"\2\1", charges)


def unnamed(name: str, charge: Any, mass_gev: float | None) -> Particle:
    """A particle known by charge and mass. A mass that a nucleus could have gives its A."""
    daltons = (mass_gev or 0) / DALTON_GEV
    nucleons = round(daltons) if abs(daltons - round(daltons)) < 0.01 + 2e-3 * daltons else 0
    return Particle(name, charge, mass_gev, nucleons or None)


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
        return pv_of(value, mass_gev)
    kinetic = value - mass_gev if measure == "energy" else value
    if (kinetic <= 0).any():
        raise ValueError(
            f"The total energy must be above the particle's mass of {mass_gev:.6g} GeV, got "
            f"{value.min():g} GeV. Is that its kinetic energy?"
        )
    return kinetic * (1 + mass_gev / (kinetic + mass_gev))


@functools.cache
def _listed() -> dict[str, Any]:
    """The package's entries by name and by PDG ID. Its own look-up is a search each time."""
    import particle

    entries = particle.Particle.all()
    return {key: entry for entry in entries for key in (entry.name, str(int(entry.pdgid)))}


def _from_package(name: str) -> Particle | None:
    if (entry := _listed().get(name)) is None:
        return None
    if entry.pdgid.is_quark or entry.pdgid.is_diquark:
        return None  # Whoever types "u" or "c" means uranium or carbon, and must name an isotope.
    charge = float(entry.charge or 0)
    if entry.name in COMMON or not charge:
        return COMMON.get(entry.name, Particle(entry.name, 0, None))
    if entry.mass is None:
        raise ValueError(f"{name!r} has no measured mass. Give a charge and a mass.")
    if not entry.pdgid.is_nucleus:
        return Particle(entry.name, charge, entry.mass / 1e3)
    mass_gev = entry.mass / 1e3 - _electron_shell_gev(abs(charge))
    return Particle(entry.name, charge, mass_gev, entry.pdgid.A, round(abs(charge)))


def _ion(name: str) -> Particle:
    for match in filter(None, (pattern.fullmatch(name) for pattern in _ION)):
        symbol, stated = match["symbol"].capitalize(), match["before"] or match["after"]
        # One letter alone is too easily something else.
        usual = _USUAL_ISOTOPES.get(symbol) if len(name) > 1 else None
        isotope = f"{symbol}{stated or usual}"
        if not (bare := _from_package(WORDS.get(isotope.casefold(), isotope))):
            continue
        if bare.atomic_number is None:
            continue
        if not stated and bare.is_ion:
            bare = bare._replace(notes=(f"{name} was taken to be the isotope {isotope}.",))
        if not match["sign"]:
            return bare
        count = int(match["count"] or len(match["sign"]))
        try:
            return in_charge_state(bare, -count if match["sign"] == "-" else count)
        except ValueError as problem:
            raise ValueError(f"{name!r}: {problem} Write an ion as in 208Pb81+.") from None
    raise ValueError(
        f"Unknown particle {name!r}. Use a word (proton, antiproton, electron, positron), a name "
        "with its charge (pi-, mu+, K+), an isotope (Pb208), or one with its charge (208Pb81+)."
    )


def _electron_shell_gev(z: float) -> float:
    """What an atom's electrons add to its mass: the package lists atoms, not bare nuclei.

    The binding energy is the fit of Lunney, Pearson and Thibault, Rev. Mod. Phys. 75 (2003) 1021.
    """
    return z * ELECTRON_MASS_GEV - 1e-9 * (14.4381 * z**2.39 + 1.55468e-6 * z**5.35)
