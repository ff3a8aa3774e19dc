"""Xsuite's particles as plain arrays. Each access to a field there costs more than its use."""

from typing import Any, NamedTuple

import numpy as np


class Arrays(NamedTuple):
    """Views of the fields of Xsuite's particles."""

    x: Any
    px: Any
    y: Any
    py: Any
    zeta: Any
    s: Any
    delta: Any
    rpp: Any
    rvv: Any
    p0c: Any
    chi: Any
    charge_ratio: Any
    state: Any

    @classmethod
    def of(cls, particles: Any) -> "Arrays":
        return cls(*(np.asarray(getattr(particles, name)) for name in cls._fields))

    def at(self, chosen: Any) -> "Arrays":
        return Arrays(*(array[chosen] for array in self))

    def drift(self, chosen: Any, length: Any) -> None:
        """Xtrack's expanded drift. With no length, a particle stays as it is, whatever it holds."""
        rpp = self.rpp[chosen]
        x_slope, y_slope = self.px[chosen] * rpp, self.py[chosen] * rpp
        lag = 1 - (1 + (x_slope**2 + y_slope**2) / 2) / self.rvv[chosen]
        for array, slope in (self.x, x_slope), (self.y, y_slope), (self.zeta, lag), (self.s, 1):
            array[chosen] += np.where(length != 0, length * slope, 0)
