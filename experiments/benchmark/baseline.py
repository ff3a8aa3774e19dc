"""The reduced angle as a physicist would write it with SciPy. It shares no code with vrjax."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq


class ScipySeries:
    """A Fourier series V(x), whose inflections are found once and bracket every extremum."""

    def __init__(self, period: float, cosines: ArrayLike, sines: ArrayLike | None = None) -> None:
        self.period = float(period)
        self.cosines = np.asarray(cosines, dtype=float)
        self.sines = None if sines is None else np.asarray(sines, dtype=float)
        self.k = 2 * np.pi / self.period * np.arange(1, self.cosines.size + 1)

        x = np.linspace(0, self.period, 32 * self.k.size + 1) + 1e-3
        bend = self.derivative(x[:, None], 2)
        crossings = np.flatnonzero(bend[:-1] * bend[1:] < 0)
        found = [brentq(self.derivative, x[i], x[i + 1], args=(2,), xtol=1e-14) for i in crossings]
        self.inflections = [*found, found[0] + self.period]
        self.slopes = [self.derivative(x, 1) for x in self.inflections]

    def __call__(self, x: float) -> float:
        even = np.cos(self.k * x) @ self.cosines
        return even if self.sines is None else even + np.sin(self.k * x) @ self.sines

    def derivative(self, x: ArrayLike, order: int) -> float:
        phase, scale = self.k * x + order * np.pi / 2, self.k**order
        even = np.cos(phase) @ (scale * self.cosines)
        return even if self.sines is None else even + np.sin(phase) @ (scale * self.sines)

    def reduced_angle(
        self, force: float, tolerance: float = 1e-9, hints: Sequence[float] = ()
    ) -> float:
        """G(F): `brentq` for both ends of each well, and `quad` between them.

        At a tiny force the left end has a feature that `quad` can miss at any tolerance. `hints`
        are fractions of the well's width at which to make it look.
        """

        def tilted(x: float) -> float:
            return self(x) - force * x

        def root_of_depth(x: float, level: float) -> float:
            return np.sqrt(max(level - tilted(x), 0.0))

        arcs = [
            (a, b)
            for (a, first), (b, last) in pairwise(zip(self.inflections, self.slopes, strict=True))
            if first > force > last
        ]
        tops = [brentq(lambda x: self.derivative(x, 1) - force, *arc, xtol=1e-14) for arc in arcs]
        # Three periods, so that each top of the middle one has its neighbours.
        everywhere = [top + shift * self.period for shift in (-1, 0, 1) for top in tops]
        rises = [a + shift * self.period for shift in (-1, 0, 1) for a, _ in arcs]
        heights = [tilted(top) for top in tops]
        heights = [h - shift * force * self.period for shift in (-1, 0, 1) for h in heights]

        area = 0.0
        for i in range(len(tops), 2 * len(tops)):
            top, level = everywhere[i], heights[i]
            if any(height > level for height in heights[i + 1 :]):
                continue
            higher = max(j for j in range(i) if heights[j] >= level)
            # The left end lies between the nearest higher top and the rise to the next one.
            start, stop = everywhere[higher], rises[higher + 1]
            if tilted(start) > level > tilted(stop):
                start = brentq(lambda x, w: tilted(x) - w, start, stop, args=(level,), xtol=1e-14)
            elif tilted(start) > level:
                continue  # The well is shallower than rounding.
            points = [start + hint * (top - start) for hint in hints] + everywhere[higher + 1 : i]
            area += quad(
                root_of_depth,
                start,
                top,
                args=(level,),
                epsabs=tolerance,
                epsrel=tolerance,
                limit=200,
                points=points or None,
                full_output=True,
            )[0]
        return area / self.period
