"""A parallel beam's reflection swings with its entry angle, by the phase at which it turns."""

import jax
import numpy as np
import pytest

import vrjax

PROTON = 0.938272
EDGES = np.r_[-np.inf, np.linspace(0, 18e-6, 13), np.inf]


def solved(crystal, entry, divergence=0.0):
    found = vrjax.beam_distribution(
        crystal, 400.0, 3.0, 3e-4, entry, EDGES, mass_gev=PROTON, divergence_rad=divergence
    )
    return np.cumsum(found.probability)[:-1]


# A beam that is taken as even in its phase is off by 0.08 to 0.18 in each.
@pytest.mark.parametrize(
    ("charge", "entry", "divergence"),
    [(1, 21.3e-6, 0), (1, 26.8e-6, 0), (1, 35.3e-6, 0), (1, 26.8e-6, 3e-7), (-1, 26.8e-6, 0)],
)
def test_a_parallel_beam_agrees_with_tracking(charge, entry, divergence):
    crystal = vrjax.planar_potential("Si", "110", charge=charge)
    offset = divergence * np.random.default_rng(0).standard_normal(40_000)
    tracked = vrjax.track_beam(
        jax.random.key(0), crystal, 400.0, 3.0, 3e-4, entry + offset, mass_gev=PROTON
    )
    wanted = (np.asarray(tracked.deflection_rad - offset)[:, None] < EDGES[1:-1]).mean(0)
    np.testing.assert_allclose(solved(crystal, entry, divergence), wanted, atol=0.015)


@pytest.mark.slow
def test_nothing_jumps_when_the_arrival_moves_on_by_a_block():
    crystal = vrjax.planar_potential("Si", "110")
    # A block turns the planes by 3.1 µrad. A jump of J would leave a fourth difference of 3·J.
    shares = [solved(crystal, entry)[7] for entry in np.arange(24e-6, 27.4e-6, 4e-8)]
    assert np.ptp(shares) > 0.2
    assert abs(np.diff(shares, 4)).max() < 3e-4
