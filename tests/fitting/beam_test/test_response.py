from functools import partial

import jax
import numpy as np
import pytest

import vrjax
from vrjax.fitting.beam_test.counts import centres
from vrjax.fitting.beam_test.response import Setup, solve_response


@pytest.mark.slow
def test_the_knots_do_not_alias_the_swing_of_a_parallel_beam():
    crystal, length, bend = vrjax.planar_potential("Si", "110"), 2.4e-4, 8.0
    unit = float(vrjax.critical_angle(crystal, 400.0))
    radius, edges = length / (bend * unit), np.arange(-16, 16.01, 1 / 8)
    bent = vrjax.BentCrystal("Si", "110", length_m=length, radius_m=radius)
    setup = Setup(bent, vrjax.Beam(pv_gev=400.0), unit, 1.0)
    solve = partial(solve_response, setup, {"bend": bend}, (1, 4), centres(edges), lambda *_: None)
    response = solve(solve(), fineness=1.0)

    # Each range of entry angles θ holds two whole swings, of d/(R·θ).
    swing = 2e-10 * float(crystal.period) / radius / unit**2
    k = 2 * np.pi * np.fft.rfftfreq(edges.size - 1, 1 / 8)
    for first in (1.5, 2.0, 2.5, 3.0):
        entry = np.sqrt(first**2 + 2 * swing * np.linspace(0, 1, 100))
        spectrum = np.mean(response.at(entry, k, {"bend": bend}), axis=0)
        found = np.cumsum(np.fft.irfft(spectrum * np.sinc(k / 8 / (2 * np.pi))))
        crossing = 400.0, radius, length, unit * np.repeat(entry, 400)
        tracked = vrjax.track_beam(jax.random.key(0), crystal, *crossing, mass_gev=0.938)
        wanted = np.histogram(tracked.deflection_rad / unit, edges)[0].cumsum() / 40_000
        np.testing.assert_allclose(found, wanted, atol=0.015)
