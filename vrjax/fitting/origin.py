"""Where in a file the numbers of a fit's input came from."""

from typing import NamedTuple


class Origin(NamedTuple):
    """The column or the axis that played one role. `unit` and `sign` are empty if it has none."""

    title: str
    unit: str = ""
    sign: str = ""

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.title, self.unit and f"in {self.unit}", self.sign]))
