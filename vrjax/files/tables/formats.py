"""A number in a workbook as its format shows it, but with all its digits."""

import operator
import re
from decimal import Decimal

# Quoted text, an escaped character, a bracket, a padding or filling character, or any other.
_PIECE = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].|General|[Ee][+-][0#]+|.', re.IGNORECASE)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) ?(-?[\d.]+(?:E[+-]?\d+)?)\]", re.IGNORECASE)
_COMPARE = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "=": "eq", "<>": "ne"}


def shown_number(value: float, number_format: str) -> str:
    """`0.05` as `5%` in the format `0%`, and `5` as `5%` in `0"%"`, or as `5 cm` in `0 "cm"`."""
    pieces = _section(value, number_format)
    digits = [i for i, piece in enumerate(pieces) if re.match(r"(?i)[0#?@]|General|E[+-]", piece)]
    if not digits:
        return _plain(value) if value == 0 else f"{value} (hidden by its format)"
    before, number, after = (
        pieces[: digits[0]],
        pieces[digits[0] : digits[-1] + 1],
        pieces[digits[-1] + 1 :],
    )
    # The sign is the stored one, however a section for negative numbers shows it.
    prefix, suffix = (_text(part).strip(" ()+" + "-" * (value < 0)) for part in (before, after))
    thousands = len("".join(after)) - len("".join(after).lstrip(","))
    if thousands and not suffix:
        return f"{value} (divided by its format)"
    scaled = float(Decimal(repr(value)).scaleb(2 * pieces.count("%") - 3 * thousands))
    text = _plain(scaled)
    if set(number) == {"0"} and text.isdecimal():
        text = text.zfill(len(number))  # The plane 011.
    gap = " " if suffix[:1].isalpha() and not re.match(r"[eE][+-]?\d", suffix) else ""
    return f"{prefix}{text}{gap}{suffix}"


def _plain(value: float) -> str:
    text = repr(value).removesuffix(".0")
    # A stored 6.125 is in no doubt, as the same text would be among decimal commas.
    return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text


def _section(value: float, number_format: str) -> list[str]:
    """The pieces of the part of a format that applies to `value`."""
    sections: list[list[str]] = [[]]
    for piece in _PIECE.findall(number_format or "General"):
        if piece == ";":
            sections.append([])
        else:
            sections[-1].append(piece)
    sections = sections[:3]
    usual = [value > 0 or (value == 0 and len(sections) < 3), value < 0, True]
    for section, applies in zip(sections[:-1], usual, strict=False):
        if condition := _CONDITION.search("".join(section)):
            applies = getattr(operator, _COMPARE[condition[1]])(value, float(condition[2]))
        if applies:
            return section
    return sections[-1]


def _text(pieces: list[str]) -> str:
    """What these pieces print."""
    printed = [piece for piece in pieces if piece[0] not in "[_*,."]
    return "".join(piece.strip('"') if piece[0] == '"' else piece[-1] for piece in printed)
