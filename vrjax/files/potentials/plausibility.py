"""Whether a table could be the planar potential of a crystal, for a unit positive charge."""

import numpy as np

from vrjax.files.atomic import StrPath
from vrjax.files.notes import note
from vrjax.potentials.sampled import Samples, Vector

MIN_POINTS = 16

# By Poisson's equation the depth is at most (π/2)·e²·n·d², which it would be if the electrons were
# spread evenly. No solid has more than n = 5.5 of them in an Å³.
_DEEPEST_EV_PER_A2 = 125
_SHALLOWEST_EV_PER_A2 = 0.05


def check_shape(energy: Vector, path: StrPath) -> None:
    if energy.size < MIN_POINTS:
        raise ValueError(f"{path} has {energy.size} points, and a period needs {MIN_POINTS}.")
    if np.ptp(energy) == 0:
        raise ValueError(f"{path}: the potential is constant, and so reflects nothing.")
    if abs(energy[-1] - energy[0]) > 2 * abs(np.diff(energy)).max():
        raise ValueError(
            f"{path} does not hold a whole period: V starts at {energy[0]:g} eV and ends at "
            f"{energy[-1]:g} eV. Tabulate from one plane to the next equivalent one."
        )


def check_plausible(samples: Samples, path: StrPath) -> None:
    """Refuse what cannot be an energy in eV at all, and flag what no crystal has."""
    x, energy, period, _ = samples
    depth, deepest = np.ptp(energy), _DEEPEST_EV_PER_A2 * period**2
    size = f"{path} is {depth:.4g} eV deep, which no crystal with planes {period:.4g} Å apart is."
    if not 1e-6 < depth < 200 * deepest:
        raise ValueError(f"{size} Is it a field or a density, or in another unit?")

    even = np.interp(period * np.arange(4096) / 4096, x, energy, period=period)
    height = (even - even.min()) / np.ptp(even)
    if depth > deepest:
        note(f"{size} Give the energy of a unit charge in eV: the particle's multiplies it.")
    elif depth < _SHALLOWEST_EV_PER_A2 * period**2:
        note(f"{size} Check its unit.")
    elif is_relative_density(even):
        note(f"{path} is positive with a mean of 1, like a relative density. Is it the potential?")
    elif np.mean(height < 0.01) > 0.4:
        note(f"{path} is flat between its peaks, like a density of nuclei. Is it the potential?")
    elif is_field(even):
        note(f"{path} is odd about a point, like an electric field. Is it the potential?")
    elif np.mean((height - height.mean()) ** 3) < -0.3 * height.std() ** 3:
        note(
            f"{path} has narrow wells and broad barriers, as for a negative charge. It must be "
            "for a unit positive charge, since the particle's charge multiplies it."
        )


def is_relative_density(values: Vector) -> bool:
    """Whether evenly spaced values are a density over its own mean."""
    return bool(values.min() > -1e-3 * values.max() and abs(values.mean() - 1) < 0.01)


def is_field(values: Vector) -> bool:
    """Whether evenly spaced values are odd about some point, and even about none."""
    spectrum = np.fft.rfft(values - values.mean())
    # The overlap with each mirror image: 1 about a plane of symmetry, −1 about a centre.
    overlap = np.fft.irfft(spectrum**2, 8 * values.size)
    whole = np.fft.irfft(abs(spectrum) ** 2, 8 * values.size)[0]
    return bool(overlap.min() < -0.995 * whole and overlap.max() < 0.98 * whole)
