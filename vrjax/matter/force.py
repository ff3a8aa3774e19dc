"""The potential that steers a beam, as a short series with its barriers on the atomic planes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.numerics.arguments import as_float, nan_unless
from vrjax.setup.crystal import BentCrystal
from vrjax.setup.planes import PERIOD_TOLERANCE

_SAMPLES = 4096
# No method resolves a wavelength under about 2u, where the atoms' vibration has damped a real
# potential 140-fold. So a given one fades from there: by half at u/0.57, and by 1 % at u/0.34.
_CUTOFF, _STEEPNESS = 0.6, 8
# Planes lie on eighths of the period, and so does any usual origin of a table.
_ORIGINS = 8


class Force(NamedTuple):
    """V = Re Σ amplitudes[n−1]·exp(2πi·n·x), in eV for a unit positive charge. x is in periods."""

    amplitudes: Array
    moved: Array  # How far a given potential was moved to put it on the planes, in periods.
    smoothed: Array  # The most that the cutoff changed it by, over its depth.


def planar_force(crystal: BentCrystal) -> Force:
    """For a crystal with one u and one lattice constant."""
    lattice, potential = crystal.lattice, crystal.potential
    own = lattice.cosines
    if potential is None:
        return Force(own + 0j, *jnp.zeros(2))

    samples = max(_SAMPLES, 4 * lattice.harmonics)
    values = potential(as_float(potential.period) * as_float(np.arange(samples) / samples))
    n = np.arange(1, lattice.harmonics + 1)
    wave_number = as_float(n) * as_float(lattice.u / lattice.period)
    amplitudes = jnp.fft.rfft(values)[n] * jnp.exp(-((wave_number / _CUTOFF) ** _STEEPNESS))
    kept = jnp.fft.irfft(jnp.pad(amplitudes, (1, 0)), samples)
    smoothed = jnp.max(abs(values - values.mean() - kept)) / jnp.ptp(values)

    shifts = jnp.exp(-2j * jnp.pi * as_float(np.outer(np.arange(_ORIGINS), n) / _ORIGINS))
    best = jnp.argmax(jnp.sum((shifts * amplitudes[None]).real * own[None], axis=1))
    matches = abs(potential.period / lattice.period - 1) <= PERIOD_TOLERANCE
    amplitudes = nan_unless(matches, 2 / samples * amplitudes * shifts[best])
    return Force(amplitudes, as_float(best) / _ORIGINS, smoothed)
