"""The two things to design a crystal for: channeling and reflection."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from vrjax.beams.scales import find_scales
from vrjax.design.channeling import Channeling, best_length
from vrjax.design.search import Box, Design, conclude
from vrjax.numerics.arguments import NON_NEGATIVE
from vrjax.potentials.base import parameter, with_charge
from vrjax.potentials.crystals import CrystalPotential
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal
from vrjax.setup.loose import as_objects
from vrjax.setup.rules import ANGULAR_WIDTH, SMALL_ANGLE

Range = tuple[float | None, float | None]

# In critical radii: the range that is searched unless the user's bounds say otherwise.
_TIGHTEST, _WIDEST = 1.05, 1000.0
_REFLECTION_RADII = 2.5 * 2.0 ** np.arange(6)
_MOST_CRYSTALS = 30


def design_channeling(
    crystal: CrystalPotential,
    pv_gev: float,
    bend_rad: float,
    *,
    mass_gev: float,
    divergence_rad: float = 0.0,
    length_m: Range = (None, None),
    radius_m: Range = (None, None),
    most_exposure_m: float | None = None,
    potential: Any = None,
    progress: Callable[[str], None] | None = None,
) -> Design:
    """The length, and so the radius, that channels the most of an aligned beam through a bend.

    It searches the whole range with `efficiency`, so a long crystal costs no more than a short one.
    A goal that cannot be met raises ValueError. This is a driver: it cannot be traced.

    Args:
        crystal: From `planar_potential`, with the projectile's charge.
        pv_gev: Momentum times speed.
        bend_rad: Length over radius.
        mass_gev: The projectile's.
        divergence_rad: The beam's rms.
        length_m: The least and the greatest. Either may be None.
        radius_m: Likewise.
        most_exposure_m: A ceiling on nuclear exposure times length, which is the thickness of
            amorphous matter that would cause as many nuclear interactions.
        potential: Gives the force in place of `crystal`, as in `BentCrystal`.
        progress: Called with the name of the stage, before each beam is solved.
    """
    bend = float(parameter("bend_rad", bend_rad, SMALL_ANGLE))
    with jax.enable_x64():
        bent, beam, critical, least_radius = _checked_setup(
            crystal, pv_gev, mass_gev, divergence_rad, potential
        )
        lengths = _ends("length", length_m)
        radii = [(radius * bend, name) for radius, name in _radii(radius_m, least_radius)]
        if radius_m[1] is None and length_m[0] is not None:
            radii[1] = (max(radii[1][0], _WIDEST * lengths[0][0]), radii[1][1])
        low, high = max(lengths[0], radii[0]), min(lengths[1], radii[1])
        if low[0] > high[0]:
            raise ValueError(
                f"The goal cannot be met: for this bend, the crystal must be {low[0]:.4g} m or "
                f"longer to keep {low[1]}, and {high[0]:.4g} m or shorter to keep {high[1]}."
            )
        box = Box(np.log([low[0]]), np.log([high[0]]), [(low[1], high[1])])
        goal, report = Channeling(bent, beam, critical, bend), progress or _silent
        return conclude(goal, best_length(goal, box, _ceiling(most_exposure_m), report), report)


def design_reflection(
    crystal: CrystalPotential,
    pv_gev: float,
    beyond_rad: float,
    *,
    mass_gev: float,
    divergence_rad: float = 0.0,
    crystals: int = 1,
    length_m: Range = (None, None),
    radius_m: Range = (None, None),
    most_exposure_m: float | None = None,
    potential: Any = None,
    progress: Callable[[str], None] | None = None,
) -> Design:
    """The radius, length and orientations that send the most of a beam past `beyond_rad`.

    That is an exit angle, from the beam's axis and against the bend. The `crystals` are alike, and
    stand in a row. `length_m` bounds each of them, and `most_exposure_m` all together. The other
    arguments are those of `design_channeling`.
    """
    # The solver and the optimiser would double the time that a design for channeling takes.
    from vrjax.design.ascent import Ascent
    from vrjax.design.reflection import Reflection
    from vrjax.reflection.mean import mean_angle

    beyond = float(parameter("beyond_rad", beyond_rad, SMALL_ANGLE))
    if not (isinstance(crystals, int | np.integer) and 1 <= crystals <= _MOST_CRYSTALS):
        raise ValueError(f"crystals must be an integer from 1 to {_MOST_CRYSTALS}, got {crystals}.")
    with jax.enable_x64():
        bent, beam, critical, least_radius = _checked_setup(
            crystal, pv_gev, mass_gev, divergence_rad, potential
        )
        radii, lengths = _radii(radius_m, least_radius), _ends("length", length_m)
        trials = np.clip(least_radius * _REFLECTION_RADII, radii[0][0], radii[1][0])
        force = crystal if bent.potential is None else with_charge(bent.potential, crystal.charge)
        *typical, most = mean_angle(force, pv_gev, np.r_[trials, radii[1][0]]).tolist()
        if beyond >= crystals * most:
            raise ValueError(
                f"The goal cannot be met: one crystal's mean angle is at most {1e6 * most:.4g} µrad"
                f", so passing {1e6 * beyond:.4g} µrad takes at least {int(beyond / most) + 1} "
                f"crystals, not {crystals}."
            )
        # Wide enough for the beam, which each crystal spreads by about θc/3.
        bend = critical * (2.5 + math.sqrt(crystals)) + 5 * divergence_rad
        shortest = max(lengths[0][0], min(critical * least_radius, lengths[1][0]) / 10)
        longest = min(lengths[1][0], max(bend * least_radius * _WIDEST, 10 * shortest))
        turns = np.full(crystals, np.inf)
        box = Box(
            np.r_[np.log([shortest, radii[0][0]]), -turns],
            np.r_[np.log([longest, radii[1][0]]), turns],
            [(lengths[0][1], lengths[1][1]), (radii[0][1], radii[1][1])],
        )
        # A bound on the length must not leave the first bend too small to hold the beam.
        trials = np.maximum(np.minimum(trials, longest / bend), radii[0][0])
        candidates = [
            np.r_[np.log([bend * radius, radius]), np.zeros(crystals)] for radius in trials
        ]
        goal = Reflection(bent, beam, critical, beyond, float(np.median(typical)))
        report = progress or _silent
        best = Ascent(goal, box, report).run(candidates, _ceiling(most_exposure_m))
        design = conclude(goal, best, report)
    if design.share > 0.5:
        return design
    poor = "Under half of the beam passes the angle, even at the optimum. Add a crystal."
    return dataclasses.replace(design, warnings=(*design.warnings, poor))


def _silent(stage: str) -> None:
    """Report no progress."""


def _checked_setup(
    crystal: CrystalPotential, pv_gev: float, mass_gev: float, divergence_rad: float, potential: Any
) -> tuple[BentCrystal, Beam, float, float]:
    """A crystal that has no geometry yet, the beam, θc and the critical radius."""
    pv = float(parameter("pv_gev", pv_gev))
    mass = float(parameter("mass_gev", mass_gev, NON_NEGATIVE))
    divergence = float(parameter("divergence_rad", divergence_rad, ANGULAR_WIDTH))
    unbent = {"length_m": 0.0, "radius_m": math.inf, "potential": potential}
    bent, beam = as_objects(crystal, pv, mass, divergence, **unbent)
    scales = find_scales(bent, beam)
    return bent, beam, float(scales.critical_angle_rad), float(scales.critical_radius_m)


def _ends(name: str, given: Range) -> list[tuple[float, str]]:
    """Both ends of a range, each with its name."""
    if np.array(given, object).shape != (2,):
        raise ValueError(f"{name}_m must be a pair, the least and the greatest, got {given!r}.")
    low, high = (
        default if end is None else float(parameter(f"{name}_m", end))
        for end, default in zip(given, (0.0, math.inf), strict=True)
    )
    if low > high:
        raise ValueError(f"The least {name}, {low:g} m, is above the greatest, {high:g} m.")
    return [(low, f"the least {name}"), (high, f"the greatest {name}")]


def _radii(given: Range, critical_radius_m: float) -> list[tuple[float, str]]:
    low, high = _ends("radius", given)
    low = max(low, (_TIGHTEST * critical_radius_m, "a radius clear of the critical one"))
    if high[0] < low[0]:
        raise ValueError(
            f"The goal cannot be met: the greatest radius, {high[0]:.4g} m, is not clear of the "
            f"critical radius, {critical_radius_m:.4g} m, below which the bend leaves no wells."
        )
    widest = (_WIDEST * low[0], "the greatest radius that is searched")
    return [low, widest if given[1] is None else high]


def _ceiling(most_exposure_m: float | None) -> float | None:
    return None if most_exposure_m is None else float(parameter("most_exposure_m", most_exposure_m))
