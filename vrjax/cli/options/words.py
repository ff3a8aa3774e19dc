"""The words of a command line, as the user meant them."""

import re

from vrjax.files.units import dimension_of


def with_units_attached(words: list[str]) -> list[str]:
    """Rejoin what the shell splits in an unquoted `--momentum 400 GeV/c` or `6.8 Z TeV`."""
    joined: list[str] = []
    rest = list(words)
    while rest:
        joined.append(rest.pop(0))
        after_option = any(word.startswith("--") for word in joined[-2:])
        if after_option and re.search(r"\d\.?$", joined[-1]):
            # The longest run of words that is a unit: `A` alone would be Å.
            runs = [n for n in range(1, 4) if dimension_of(" ".join(rest[:n]))]
            taken = max(runs, default=0)
            joined[-1] += " ".join(rest[:taken])
            del rest[:taken]
    return joined
