"""What the title of a histogram's axis, or of a column, says: which quantity, in which unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vrjax.files.tables.columns import Column, is_unit, split_title
from vrjax.files.units import ANGLE
from vrjax.numerics.arguments import FINITE
from vrjax.physics.spelling import tidy

ENTRY, EXIT, DEFLECTION, COUNTS, WEIGHT = "entry", "exit", "deflection", "counts", "weight"
LOW, HIGH = " low", " high"

_THETA = "(?:theta|θ|angle)[xy]?"
_WORDS = {
    DEFLECTION: rf"defl\w*|kick|(?:d|δ|delta){_THETA}|δ|delta",
    ENTRY: rf"entry|entrance|impact|incoming|inciden(?:t|ce)|(?:{_THETA})?in[xy]?",
    EXIT: rf"exit|outgoing|(?:{_THETA})?out[xy]?",
    COUNTS: "counts?|entries|events|contents?|bincontent|hist|histogram|frequency",
    WEIGHT: "weights?",
    LOW: "low|lower|lo|min|left|from",
    HIGH: "high|upper|hi|max|right|to",
    "error": "err|errors?|sigma|σ|unc|uncertainty|std|variances?|sumw2",
}
_SHORT = {"n": COUNTS, "h": COUNTS, "w": WEIGHT, "xedges": ENTRY, "yedges": DEFLECTION}


class Series(NamedTuple):
    """Numbers as they are stored, with their title and the unit that the file states, if any."""

    title: str
    values: NDArray[np.float64]
    unit: str


def read_title(title: str) -> tuple[str | None, str]:
    """The role and the unit in `#Delta#theta_{x} [#murad]`, `theta_in_urad` or `Counts`.

    The role is None if it is not known, and ends in LOW or HIGH for one end of a bin.
    """
    plain = re.sub(r"[#\\]mu(?:\{\})?[ $}]*", "u", tidy(title))
    plain = re.sub(r"[#\\](?:mathrm|text|rm|it|bf|left|right)\b|[${}]", "", plain)
    # In `theta_in_urad`, "in" is no preposition.
    plain = re.sub(rf"(?i)^({_THETA}(?:_[xy])?)_in_", r"\1_entry_", plain)
    words, unit = split_title(re.sub(r"[#\\]", " ", plain).strip())
    if not words and is_unit(unit):
        return None, unit
    if is_unit(plain) and len(plain) > 2:
        return None, plain
    found = {role for role, known in _WORDS.items() if any(re.fullmatch(known, w) for w in words)}
    if "error" in found:
        return None, unit
    if {ENTRY, EXIT} <= found:
        found.add(DEFLECTION)
    end = LOW if LOW in found else HIGH if HIGH in found else ""
    for role in (WEIGHT, COUNTS, DEFLECTION, ENTRY, EXIT):
        if role in found:
            return role + (end if role in (ENTRY, DEFLECTION) else ""), unit
    return _SHORT.get("".join(words)), unit


def in_radians(angles: Sequence[Series], unit: str | None) -> list[NDArray[np.float64]]:
    """Each series in rad. `unit` serves those that state none."""
    sizes = []
    for series in angles:
        if not (series.unit or unit):
            raise ValueError(
                f"{series.title!r} states no unit. Give one with --unit, or unit= in Python, "
                "such as urad."
            )
        sizes.append(_radians_in(series.unit or str(unit), series.title))
    if unit and (given := _radians_in(unit, "unit")) not in sizes:
        raise ValueError(
            f"The unit was given as {unit} ({given:g} rad), but {angles[0].title!r} is in "
            f"{angles[0].unit}. Leave the unit out, or correct the file."
        )
    return [series.values * size for series, size in zip(angles, sizes, strict=True)]


def listed(names: Sequence[str], most: int = 30) -> str:
    """Names for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def _radians_in(unit: str, title: str) -> float:
    return float(Column("", repr(title), unit, [(0, "1")]).numbers(ANGLE, FINITE)[0])
