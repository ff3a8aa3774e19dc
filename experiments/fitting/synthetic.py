"""Synthetic measurements at pv = 400 GeV."""

import dataclasses
from collections.abc import Callable

import numpy as np

import vrjax

PV_GEV = 400.0
POINTS = 60


def exact_angles(
    crystal: Callable[..., vrjax.Potential], relative_error: float, charges: tuple[int, ...]
) -> vrjax.Measurements:
    """60 angles of `crystal(charge=…)`, at forces from 0.5 to 45 eV/Å for each charge.

    The error of each is `relative_error` of χ0, the angle of charge +1 in a straight crystal.
    """
    radius_m = 0.1 * PV_GEV / np.linspace(0.5, 45, POINTS // len(charges))
    straight = vrjax.mean_angle(crystal(charge=1), PV_GEV, np.full_like(radius_m, np.inf))[0]
    return vrjax.Measurements(
        pv_gev=PV_GEV,
        radius_m=np.tile(radius_m, len(charges)),
        charge=np.repeat(charges, radius_m.size),
        angle_rad=np.ravel(
            [vrjax.mean_angle(crystal(charge=q), PV_GEV, radius_m) for q in charges]
        ),
        error_rad=relative_error * straight,
    )


def with_noise(data: vrjax.Measurements, random: np.random.Generator) -> vrjax.Measurements:
    """The same table with Gaussian noise of its own errors."""
    return dataclasses.replace(data, angle_rad=random.normal(data.angle_rad, data.error_rad))
