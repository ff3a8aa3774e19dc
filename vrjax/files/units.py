"""Quantities as physicists type them: `400 GeV/c`, `15cm`, `200 µrad`, `77K`, `6.8 Z TeV`."""

import functools
import math
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from vrjax.physics.constants import DALTON_GEV


class Dimension(NamedTuple):
    """A kind of quantity, the unit it is returned in, and the size of each unit it accepts."""

    noun: str
    unit: str
    sizes: Mapping[str, float]
    example: str
    refused: Mapping[str, str] = {}  # Units that do not apply here, and why.


# What follows the unit of an ion's share, once `canonical` has respelled it, and its spellings.
PER_CHARGE, PER_NUCLEON = "/z", "/a"
SHARES = {PER_CHARGE: "z|q|charge", PER_NUCLEON: "a|u|n|amu|nucleon|nucl?"}

_GEV = {"ev": 1e-9, "kev": 1e-6, "mev": 1e-3, "gev": 1.0, "tev": 1e3, "pev": 1e6}
_METRES = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "pm": 1e-12}
_METRES |= {"å": 1e-10, "a": 1e-10}
_RADIANS = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "nrad": 1e-9, "deg": math.pi / 180}
# Other spellings, and what replaces each in turn.
_SPELLED = {
    r"(?<=ev)(_c)?_(?:per_)?(u|n|nucleon|z|charge)$": r"\1/\2",
    r"(?<=ev)_c/": "/c/",
    r"(?<=ev)_?(?:per_?|over_?)?c(?=2?$)": "/c",
    r"^(?:micro-?|mu)(?=rad|met|m$)": "u",
    r"^(?:(m)illi|(c)enti|(n)ano)-?(?=rad|met)": r"\1\2\3",
    r"^microns?$": "um",
    r"rad(?:ian)?s?$": "rad",
    r"met(?:er|re)s?$": "m",
    r"^(?:degrees?|°)$": "deg",
    r"^[aå]ng(?:str[oö]ms?)?$": "å",
    r"^t[.-]m$": "tm",
    r"^([mgt]v)/c$": r"\1",
}


def product(a: str | float, b: float) -> float:
    """a·b, rounded once, so that `855MeV` is exactly the float 0.855."""
    return float(Decimal(str(a)) * Decimal(str(b)))


ENERGY = Dimension("an energy", "GeV", _GEV, "400GeV")
MOMENTUM = Dimension(
    "a momentum", "GeV", _GEV | {f"{unit}/c": size for unit, size in _GEV.items()}, "400GeV/c"
)
RIGIDITY = Dimension(
    "a rigidity", "GV", {"mv": 1e-3, "gv": 1.0, "tv": 1e3, "tm": 0.299792458}, "22682Tm"
)
MASS = Dimension(
    "a mass",
    "GeV",
    _GEV
    | {f"{unit}/c2": size for unit, size in _GEV.items()}
    | dict.fromkeys(("u", "amu", "da"), DALTON_GEV),
    "938.3MeV",
)
LENGTH = Dimension("a length", "m", _METRES, "15cm")
ATOMIC_LENGTH = Dimension(
    "a length", "Å", {unit: product(size, 1e10) for unit, size in _METRES.items()}, "0.075Å"
)
POTENTIAL_ENERGY = Dimension("a potential energy", "eV", {"ev": 1.0, "kev": 1e3, "v": 1.0}, "21eV")
ANGLE = Dimension("an angle", "rad", _RADIANS, "200urad")
TEMPERATURE = Dimension("a temperature", "K", {"k": 1.0, "kelvin": 1.0}, "77K")
NUMBER = Dimension("a plain number", "", {"": 1.0}, "2")

_DIMENSIONS = (ENERGY, MOMENTUM, RIGIDITY, MASS, LENGTH, ANGLE, TEMPERATURE)
_QUANTITY = re.compile(
    r"([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,4})?|inf(?:inity)?))\s*([^\d\s.,+-].*)?",
    re.IGNORECASE,
)


def parse_quantity(text: str, dimension: Dimension, default_unit: str | None = None) -> float:
    """The value of `text` in `dimension.unit`.

    A bare number is in `default_unit`, or else in `dimension.unit`. The result may be negative
    or infinite, never NaN: the range is for the caller to check.
    """
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if match is None:
        raise ValueError(
            f"Cannot read {text!r} as {dimension.noun}. Write it like {dimension.example}."
        )
    size = unit_size(match[2] or default_unit or dimension.unit, dimension, shown=text.strip())
    return product(match[1], size)


def unit_size(unit: str, dimension: Dimension, *, shown: str | None = None) -> float:
    """One `unit` in `dimension.unit`. An error quotes `shown`, or else the unit itself."""
    key = canonical(unit)
    if key in dimension.sizes:
        return dimension.sizes[key]
    shown = shown or unit
    if key in dimension.refused:
        raise ValueError(f"{shown!r} {dimension.refused[key]}")
    found = dimension_of(unit)
    problem = f"is {found.noun}" if found else f"has the unknown unit {unit!r}"
    raise ValueError(
        f"{shown!r} {problem}, but {dimension.noun} is needed, such as {dimension.example}."
    )


def is_unit(text: str) -> bool:
    """Whether `text` is a unit of any kind."""
    return text == "%" or dimension_of(text) is not None


def has_dimension(unit: str, dimension: Dimension) -> bool:
    """Whether `unit` is a unit of `dimension`."""
    return canonical(unit) in dimension.sizes


def dimension_of(unit: str) -> Dimension | None:
    """What `unit` measures, if it is known. `GeV` counts as an energy."""
    key = canonical(unit)
    for share in [known for known in (ENERGY, MOMENTUM) if key[:-2] in known.sizes]:
        if key.endswith(tuple(SHARES)):
            return share._replace(noun=f"{share.noun} per charge or nucleon")
    return next((known for known in _DIMENSIONS if key in known.sizes), None)


@functools.lru_cache(1024)
def canonical(unit: str) -> str:
    """The spelling that `Dimension.sizes` uses: `A GeV/c` and `GeV/u/c` are both `gev/c/a`."""
    # NFKC merges the two µ's and the two Å's and lowers the ² of c². Case can be dropped because
    # no beam is measured in meV and no crystal in Mm.
    folded = unicodedata.normalize("NFKC", unit).casefold()
    key = re.sub(r"[\s^*·⋅×]", "", folded).replace("μ", "u")
    for spelled, symbol in _SPELLED.items():
        key = re.sub(spelled, symbol, key)
    for per, word in SHARES.items() if "ev" in key else ():
        for form in (
            rf"{per[1]}\.?(?P<ev>[kmgtp]ev)(?P<c>/c)?",
            rf"(?P<ev>[kmgtp]?ev)(?P<c>/c)?(?:(?:/|per)(?:{word})|{per[1]})",
            rf"(?P<ev>[kmgtp]?ev)(?:/|per)(?:{word})(?P<c>/c)",
            rf"(?P<ev>[kmgtp]?ev)/\((?P<c>c(?:{word})|(?:{word})c)\)",
        ):
            if match := re.fullmatch(form, key):
                return match["ev"] + ("/c" if match["c"] else "") + per
    return key
