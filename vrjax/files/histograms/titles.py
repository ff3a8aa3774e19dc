"""What the title of a histogram's axis, or of a column, says: which quantity, in which unit."""

import functools
import re
from enum import IntEnum
from typing import NamedTuple

from vrjax.files.tables.columns import split_title
from vrjax.files.units import ANGLE, has_dimension, is_unit
from vrjax.physics.spelling import tidy

ENTRY, EXIT, DEFLECTION = "entry", "exit", "deflection"
COUNTS, WEIGHT, ALIVE = "counts", "weight", "alive"
LOW, HIGH = " low", " high"

# These words may be run together, as in `angXin` or `dThetaY`.
_PARTS = {
    "angle": "angle angles angular ang theta θ phi φ alpha α slope direction px py xp yp tx ty",
    "x": "x px xp tx",
    "y": "y py yp ty",
    "difference": "d δ delta minus difference change deflected",
    DEFLECTION: "deflection deflections defl kick",
    ENTRY: "entry entrance impact incoming incident incidence initial",
    "in": "in",  # It may be a preposition, so every other role comes first.
    EXIT: "exit outgoing final out",
}
_WHOLE_WORDS = {
    "x": "horizontal horiz hor",
    "y": "vertical vert ver",
    COUNTS: "count counts entries events content contents bincontent hist histogram frequency",
    WEIGHT: "weight weights",
    LOW: "low lower lo min left from",
    HIGH: "high upper hi max right to",
    "filler": "the of per bin bins edge edges centre center centres centers axis plane value track "
    "tracks particle particles proton protons beam crystal measured meas reco corrected corr cor "
    "total net scattering bending goniometer gonio orientation rotation 0",
    "other quantity": "err error errors sigma σ unc uncertainty std rms variance variances sumw2 "
    "resolution width spread divergence offset cut position pos time energy momentum flag id "
    "index probability efficiency",
}
_SHORT = {"n": COUNTS, "h": COUNTS, "w": WEIGHT, "xedges": ENTRY, "yedges": DEFLECTION}
_PART = re.compile("|".join(sorted(" ".join(_PARTS.values()).split(), key=len, reverse=True)))


class Evidence(IntEnum):
    """How surely a title names its role."""

    NONE = 0  # `x_in`, `delta` or `entry_number`: nothing says that it is an angle.
    BARE = 1  # `entry` or `kick_2`: the role's name, which may be that of something else.
    STATED = 2  # `theta_in`, `entry [µrad]` or `deflection`.


class Title(NamedTuple):
    """`role` ends in LOW or HIGH for one end of a bin. `plane` is "x", "y" or empty."""

    role: str | None
    unit: str
    plane: str = ""
    evidence: Evidence = Evidence.NONE
    is_plain: bool = True  # Whether every word in it is known.

    @property
    def is_sure(self) -> bool:
        return self.evidence == Evidence.STATED


@functools.lru_cache(1024)
def read_title(title: str) -> Title:
    """What `#Delta#theta_{x} [#murad]`, `angXin` or `Counts` says."""
    words, unit = _words_and_unit(title)
    if short := _SHORT.get("".join(words)):
        return Title(short, unit, "", Evidence.STATED)
    found, is_plain = _found(words), all(map(_meanings, words))
    if "other quantity" in found:
        return Title(None, unit, is_plain=False)
    for role in (WEIGHT, COUNTS):
        if role in found:
            return Title(role, unit, "", Evidence.STATED if is_plain else Evidence.BARE, is_plain)

    found |= {"angle"} & _found([word.rstrip("0123456789") for word in words])  # `theta1_in`
    named = _angle_named(found)
    planes = found & {"x", "y"}
    plane = planes.pop() if len(planes) == 1 and (named or "angle" in found) else ""
    # `theta_out_in_x` may be the exit angle or the difference.
    if named is None or (named == EXIT and re.search(r"\b(out in|in$)", " ".join(words))):
        return Title(None, unit, plane, is_plain=is_plain and not found & {ENTRY, EXIT, "in"})
    if is_unit(unit) and not has_dimension(unit, ANGLE):
        return Title(None, unit, is_plain=False)
    if "angle" in found or (DEFLECTION in found and is_plain):
        evidence = Evidence.STATED
    elif has_dimension(unit, ANGLE):
        is_any_difference = named == DEFLECTION and not found & {DEFLECTION, EXIT}
        evidence = Evidence.BARE if is_any_difference else Evidence.STATED
    else:
        # `x_in` may be a position, and `delta` a momentum offset.
        is_bare = is_plain and not plane and (named != DEFLECTION or EXIT in found)
        evidence = Evidence.BARE if is_bare or DEFLECTION in found else Evidence.NONE
    end = next((end for end in (LOW, HIGH) if end in found and is_plain and named != EXIT), "")
    return Title(named + end, unit, plane, evidence, is_plain)


def _angle_named(found: set[str]) -> str | None:
    if DEFLECTION in found:
        return DEFLECTION
    if "difference" in found:
        # Of one of the two angles alone, it may be an error or an offset.
        is_of_both = EXIT in found and found & {ENTRY, "in"}
        return DEFLECTION if is_of_both or not found & {ENTRY, EXIT} else None
    if EXIT in found:
        return None if ENTRY in found else EXIT
    return ENTRY if found & {ENTRY, "in"} else None


def _found(words: list[str]) -> set[str]:
    return set().union(*map(_meanings, words))


def _meanings(word: str) -> set[str]:
    """Empty for an unknown word."""
    if whole := {meaning for meaning, words in _WHOLE_WORDS.items() if word in words.split()}:
        return whole
    parts = _PART.findall(word)
    known = {meaning for meaning, words in _PARTS.items() if set(parts) & set(words.split())}
    return known if "".join(parts) == word else set()


def _words_and_unit(title: str) -> tuple[list[str], str]:
    plain = re.sub(r"(?i)(?<=[xy])['′]", "p", tidy(title))
    words, unit = split_title(plain)
    # A unit may stand before the last word, as in HEPData's `Deflection [mrad] LOW`.
    if not unit and (units := [word for word in words if has_dimension(word, ANGLE)]):
        words, unit = [word for word in words if word != units[0]], units[0]
    sides = {_angle_named(_found(split_title(side)[0])) for side in plain.split("-")}
    if sides == {ENTRY, EXIT} or re.search(r"\b(in out\b|out in$)", " ".join(words)):
        words.append("minus")
    # In `theta_in_urad`, `split_title` took "in" for a preposition.
    if "_in_" in plain.lower() and all(_meanings(w) & {"angle", "x", "y"} for w in words):
        words.append("in")
    return words, unit
