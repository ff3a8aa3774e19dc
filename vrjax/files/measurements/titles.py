"""What the titles in a table of measured angles mean."""

from vrjax.files import units
from vrjax.files.ions import has_share
from vrjax.files.tables.columns import split_title
from vrjax.files.units import ANGLE, ENERGY, LENGTH, MASS, MOMENTUM, NUMBER, has_dimension, is_unit

NAMES = {
    "angle": "angle|theta|θ|chi|χ|χbar|chibar|thetavr|θvr|deflection|deflectionangle|kick|vr",
    "error": "dtheta|dθ|δθ|deltatheta|dangle|dchi|δχ",
    "radius": "r|radius|bendradius|bendingradius|curvatureradius|radiuscurvature",
    "length": "l|length",
    "bend": "bend|bending|bendangle|bendingangle|thetab|θb|thetabend",
    "pv": "pv|pβc|pbetac",
    "momentum": "p|pc|momentum",
    "energy": "e|etot|energy",
    "kinetic": "t|ek|ekin|ke|kinetic|kineticenergy|ekinetic",
    "rigidity": "rigidity|magneticrigidity|brho|bρ",
    "particle": "particle|particles|particletype|particlename|projectile|species|beam|ion"
    "|ionspecies|particlespecies|iontype|ionname|isotope|nuclide|nucleus",
    "pdg_id": "pdg|pdgid|pdgcode|pdgencoding|particlepdg|particlepdgid",
    "Z": "z|atomicnumber|protonnumber|ionz|zion|projectilez|zproj",
    "A": "a|massnumber|nucleons|nucleonnumber|iona|aion|projectilea|aproj",
    "charge": "q|charge|particlecharge|chargenumber|chargestate|ioncharge",
    "mass": "m|mass|particlemass|ionmass",
    "material": "material|element",
    "plane": "plane|planes|hkl|orientation",
    "label": "crystal|label|name|sample|id",
}
_MEASURES = {"pv": ENERGY, "momentum": MOMENTUM, "energy": ENERGY, "kinetic": ENERGY}
_PER = {"charge": units.PER_CHARGE, "nucleon": units.PER_NUCLEON}
# Each meaning that gives the beam: its measure, and the suffix that its units are read with.
BEAMS = {measure: (measure, "") for measure in _MEASURES} | {
    f"{measure} per {word}": (measure, per) for word, per in _PER.items() for measure in _MEASURES
}
PARTS_OF_ERROR = {
    "statistical error": {"stat", "statistical"},
    "systematic error": {"sys", "syst", "systematic"},
}

ERRORS = ("error", "sigma", *PARTS_OF_ERROR)
# Before the meaning of an error, for each of a pair, with the words that name it.
SIDES = {"upper ": {"+", "plus", "up", "upper"}, "lower ": {"-", "minus", "down", "lower"}}

_MEANINGS = {name: meaning for meaning, names in NAMES.items() for name in names.split("|")}
_QUALIFIERS = {"mean", "average", "measured", "exp", "total", "of", "on", "the", "beam", "crystal"}
_QUALIFIERS |= {"volume", "reflection", "vr", "1"}
_SURE_ERROR = {"error", "errors", "err", "uncertainty", "unc", "stderr", "±", "1σ"}
_SIGMA = {"sigma", "σ"}
_ERROR_WORDS = _SURE_ERROR.union(_SIGMA, {"std", "sd", "stdev"}, *PARTS_OF_ERROR.values())
_DIMENSIONS = _MEASURES | {"radius": LENGTH, "length": LENGTH, "mass": MASS}
_DIMENSIONS |= dict.fromkeys(ERRORS, ANGLE) | dict.fromkeys("ZA", NUMBER)


def meaning_of(title: str) -> str | None:
    """One of `NAMES`, `BEAMS` or `PARTS_OF_ERROR`; "sigma", which may be a width; or None.

    Each of a pair of errors has one of `SIDES` before its meaning. If it is named, as HEPData's
    `sys,gonio +` is, a colon and the name follow.
    """
    words, unit = split_title(title)
    if not (side := next((side for side in SIDES if SIDES[side] & {*words[1:][-1:]}), None)):
        return _meaning(words, unit)
    name = words[:-1]
    meaning = "error" if name == ["total"] else _meaning(name, unit)
    is_of_another = name[0] not in _ERROR_WORDS and {*name} & {*_MEANINGS, "width"}
    if meaning is None and title.endswith((" +", " -")) and not is_of_another:
        meaning = f"systematic error: {' '.join(name)}"
    return side + meaning if meaning and meaning.startswith(ERRORS) else None


def _meaning(words: list[str], unit: str) -> str | None:
    if unit.lower().rstrip(".") in _ERROR_WORDS:
        words, unit = [*words, unit.lower().rstrip(".")], ""
    if words[-2:-1] == ["per"]:
        per = f"{_meaning(words[:-2], '')} per {words[-1]}"
        return per if per in BEAMS else None
    core = [word for word in words if word not in _ERROR_WORDS]
    name = "".join(word for word in core if word not in _QUALIFIERS) or "".join(core[-1:])
    meaning = _MEANINGS.get(name)
    if core != words:
        meaning = _kind_of_error(words) if meaning == "angle" or set(core) <= _QUALIFIERS else None
    if meaning in ("Z", "A") and "crystal" in words:
        return None
    # `T [K]` is no kinetic energy, and `error [mm]` is not the angle's.
    is_vague = len(name) <= 1 and meaning in _DIMENSIONS and is_unit(unit) and unit != "%"
    for word, suffix in _PER.items():
        if meaning in _MEASURES and has_share(unit, suffix):
            return f"{meaning} per {word}"
    if is_vague and not has_dimension(unit, _DIMENSIONS[str(meaning)]):
        return None
    return "momentum per charge" if meaning == "rigidity" else meaning


def _kind_of_error(words: list[str]) -> str | None:
    found = set(words)
    if found & _SIGMA and found & _SURE_ERROR and "1" not in found:
        return None  # `sigma_err` is the error of a width.
    parts = [part for part, names in PARTS_OF_ERROR.items() if found & names]
    if len(parts) == 1:
        return parts[0]
    return "error" if parts or found & _SURE_ERROR else "sigma"
