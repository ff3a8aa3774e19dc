import jax
import numpy as np
import pytest

import vrjax

SILICON = vrjax.planar_potential("Si", "110")
PROTON = 0.938272


def test_three_unequal_crystals_agree_with_tracking():
    radius, length = np.array([3.0, 5.0, 2.0]), np.array([1.5e-4, 2e-4, 1e-4])
    entry, divergence, count = np.array([25e-6, 14e-6, 45e-6]), 4e-6, 12_000
    exits = divergence * np.random.default_rng(1).standard_normal(count)
    exposure = 0.0
    for key, *crystal, axis in zip(
        jax.random.split(jax.random.key(2), 3), radius, length, entry, strict=True
    ):
        tracked = vrjax.track_beam(key, SILICON, 400.0, *crystal, axis - exits, mass_gev=PROTON)
        exits = exits + np.asarray(tracked.deflection_rad)
        exposure += float(tracked.nuclear_exposure.mean()) * crystal[1] / length.sum()

    levels = np.linspace(0.02, 0.98, 13)
    edges = np.r_[-np.inf, np.quantile(exits, levels), np.inf]
    found = vrjax.chain_distribution(
        SILICON, 400.0, radius, length, entry, edges, mass_gev=PROTON, divergence_rad=divergence
    )
    np.testing.assert_allclose(np.cumsum(found.probability)[:-1], levels, atol=0.02)
    assert found.channeled == pytest.approx(float(tracked.channeled.mean()), abs=0.01)
    assert found.nuclear_exposure == pytest.approx(exposure, abs=0.02)


def test_a_chain_needs_an_axis_of_crystals():
    with pytest.raises(ValueError, match="counts the crystals"):
        vrjax.chain_distribution(SILICON, 400.0, 10.0, 1e-3, 0.0, [0.0, 1.0], mass_gev=PROTON)
