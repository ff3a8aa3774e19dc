"""Like crystals in a row, each turned to meet the beam that the others have reflected."""

from typing import Any

import numpy as np

from vrjax.beams.exits import summary_of
from vrjax.beams.peaks import quantiles
from vrjax.beams.scales import on_host
from vrjax.beams.simulation import simulate
from vrjax.numerics.errors import ArgumentError, Name
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed
from vrjax.setup.points import broadcast_shape, check_types

MOST_CRYSTALS = 100
_PILOT_PARTICLES = 4096
_LEVELS = np.linspace(0.005, 0.995, 100)


def aligned_row(
    crystal: BentCrystal, beam: Beam, count: int, *, key: Any = None
) -> list[BentCrystal]:
    """`count` copies of `crystal`, each turned by the first one's mean kick once more.

    For many reflections, give `crystal` an entry angle of half its bend. The kick comes from the
    solver, or with a `key` from tracking. This is a driver: it cannot be traced.
    """
    check_types(crystal, beam)
    if not (isinstance(count, int | np.integer) and 1 <= count <= MOST_CRYSTALS):
        raise ArgumentError(Name("count"), f" must be from 1 to {MOST_CRYSTALS}, got {count!r}.")
    if shape := broadcast_shape(crystal, beam):
        raise ValueError(f"crystal and beam must hold single numbers, but have the shape {shape}.")
    if count == 1:
        return [crystal]
    if key is None:
        # With crystals of no length behind it, it takes the program that the row will take.
        pilot = simulate([crystal] + [changed(crystal, length_m=np.zeros(()))] * (count - 1), beam)
    else:
        pilot = simulate(crystal, beam, particles=_PILOT_PARTICLES, key=key)
    pilot, crystal, beam = on_host((pilot, crystal, beam))
    # Many kicks add up to so many times their mean, however far from that their peak is.
    if moments := summary_of(pilot._exits, 0.0, [crystal], beam, 0.0).main_moments:
        kick = moments.place
    else:
        kick = quantiles(pilot.edges_rad, np.r_[0, np.cumsum(pilot.probability)], _LEVELS).mean()
    entries = crystal.entry_angle_rad + kick * np.arange(count)
    return [changed(crystal, entry_angle_rad=np.asarray(entry)) for entry in entries]
