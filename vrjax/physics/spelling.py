"""Names and numbers as they are pasted from papers and terminals."""

import re
import unicodedata

_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_MINUS_SIGNS = dict.fromkeys(map(ord, "−–—‐‑‒"), "-")


def tidy(cell: str) -> str:
    """One line of printable text, with plain digits, letters, spaces and minus signs."""
    if not (cell.isascii() and cell.isprintable()):
        # Normalising would turn 10³ into 103.
        cell = re.sub(r"(?<=\d)(?=[⁺⁻⁰¹²³⁴-⁹])", "^", _TERMINAL_CODE.sub("", cell))
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUS_SIGNS)
        cell = "".join(c for c in cell if c.isprintable() or c.isspace())
    return " ".join(cell.split())
