"""Beams from an independent Monte Carlo program that draws every collision singly."""

import csv
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import vrjax


class ReferenceBeam(NamedTuple):
    crystal: Any
    pv_gev: float
    radius_m: float
    length_m: float
    entry_angle_rad: float
    mass_gev: float
    divergence_rad: float
    particles: int
    channeled: float
    nuclear_exposure: float
    sideways_median_rad: float
    cumulative: np.ndarray
    exit_rad: np.ndarray  # The exit angles at which the probability reaches `cumulative`.

    @property
    def arguments(self):
        return self[:5]


with (Path(__file__).parents[1] / "reference" / "beam.csv").open(encoding="utf-8") as file:
    ROWS = {row["case"]: row for row in csv.DictReader(file)}


def reference_beam(name):
    row = ROWS[name]
    momentum, mass = float(row["momentum_gev"]), float(row["mass_gev"])
    percentiles = {
        float(found[1]) / 100: float(text)
        for key, text in row.items()
        if (found := re.fullmatch(r"exit_rad_at_(.*)_percent", key))
    }
    return ReferenceBeam(
        crystal=vrjax.planar_potential(row["material"], row["plane"], charge=float(row["charge"])),
        pv_gev=momentum**2 / math.hypot(momentum, mass),
        cumulative=np.array(list(percentiles)),
        exit_rad=np.array(list(percentiles.values())),
        **{key: float(row[key]) for key in ReferenceBeam._fields if key in row},
    )


with (Path(__file__).parents[1] / "reference" / "crystal.csv").open(encoding="utf-8") as file:
    CRYSTALS = {row["case"]: row for row in csv.DictReader(file)}


def lopsided():
    """Si(110) with its first harmonic raised, and its second raised and shifted."""
    silicon = vrjax.planar_potential("Si", "110")
    cosines, second = np.array(silicon.cosines), 1.2 * float(silicon.cosines[1])
    cosines[:2] = 1.1 * cosines[0], second * math.cos(0.5)
    return vrjax.FourierPotential(silicon.period, cosines, [0, -second * math.sin(0.5)])


def real_crystal(name):
    """The crystal, the beam, and the row's numbers."""
    row = {key: text for key, text in CRYSTALS[name].items() if text}
    numbers = {key: float(text) for key, text in list(row.items())[3:]}
    profile = numbers["curvature_1"], numbers["curvature_2"]
    crystal = vrjax.BentCrystal(
        row["material"],
        row["plane"],
        **{key: numbers[key] for key in ("length_m", "radius_m", "entry_angle_rad")},
        curvature_profile=profile if any(profile) else (),
        potential=lopsided() if name.startswith("lopsided") else None,
    )
    beam = {key: numbers[key] for key in ("momentum_gev", "charge", "mass_gev", "divergence_rad")}
    return crystal, vrjax.Beam(**beam), numbers
