"""The channeled peak's shape in many potentials, sketched with a few tracked particles.

A sketch takes a fiftieth of the solver's time. It is too noisy for a fit, and only shows where one
should start.
"""

from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from vrjax.beams.tracker import cross_lattice
from vrjax.fitting.beam_test.descent import RunModel
from vrjax.fitting.beam_test.likelihood import deviance
from vrjax.fitting.beam_test.parameters import is_shared, linear_force, varied
from vrjax.fitting.beam_test.peak import cells
from vrjax.fitting.beam_test.response import KNOT_WIDTH, STEP
from vrjax.potentials.fourier import FourierPotential
from vrjax.setup.crystal import changed

_PARTICLES, _FOR_THE_MIDDLE = 4096, 65536
_ENTERING, _LEAVING = 1.1, 1.3  # the widest angles to the planes that count as in the peak


class Sketch:
    """A solved response, changed as the tracked peak changes from there."""

    def __init__(self, model: RunModel) -> None:
        self._response = model.response._replace(slopes={})
        self._near = abs(model.response.knots) < _ENTERING
        solved = model.having(**{name: float(x) for name, x in model.response.origin.items()})
        self._middle = self._tracked(solved, _FOR_THE_MIDDLE)

    def misfit(self, model: RunModel) -> float:
        """The part of the deviance that is lost when the peak's bins are joined."""
        spectra: Any = np.array(self._response.spectra)
        spectra[self._near, 1] += self._tracked(model, _PARTICLES) - self._middle
        expected = model._replace(response=self._response._replace(spectra=spectra)).expected()
        joined = (cells(x, model.peak) for x in (model.counts, expected))
        return deviance(model.counts, expected) - deviance(*joined)

    def _tracked(self, model: RunModel, particles: int) -> NDArray[np.complex128]:
        """The peak's transform at each knot, in the frame in which it stands still."""
        crystal, beam, unit_rad, _ = model.run.setup
        knots, bend = self._response.knots[self._near, None], model.values["bend"]
        count = particles // knots.size
        entry = knots + KNOT_WIDTH * ndtri((np.arange(count) + 0.5) / count)
        shared = {name: x for name, x in model.values.items() if is_shared(name)}
        amplitudes = np.asarray(linear_force(crystal, shared)[0])
        crystal = changed(
            varied(crystal, {name: x for name, x in model.values.items() if name not in shared}),
            potential=FourierPotential(crystal.lattice.period, amplitudes.real, -amplitudes.imag),
            radius_m=crystal.length_m / (bend * unit_rad),
            entry_angle_rad=entry * unit_rad,
        )
        tracked = cross_lattice(jax.random.key(0), crystal, beam)
        angles = np.asarray(tracked.deflection_rad) / unit_rad - knots + bend
        mesh = model.run.meshes[1].deflection
        places = np.rint((angles - mesh[0]) / STEP).astype(int) % mesh.size
        shares = np.zeros((knots.size, mesh.size))
        np.add.at(shares, (np.arange(knots.size)[:, None], places), abs(angles) < _LEAVING)
        return np.fft.rfft(shares / count)
