import jax
import numpy as np
import pytest
from scipy.integrate import quad

import vrjax
from vrjax.matter.collisions import (
    densities,
    laws,
    screening_wave_number,
)

SILICON = vrjax.planar_potential("Si", "110")


@pytest.mark.parametrize(
    ("material", "expected"), [("C", 13.228), ("Si", 9.6266), ("Ge", 10.371), ("W", 16.042)]
)
def test_the_screening_wave_number(material, expected):
    found = jax.jit(screening_wave_number)(vrjax.planar_potential(material, "110"))
    assert found == pytest.approx(expected, rel=1e-4)


def test_nuclei_are_gaussians_about_the_planes():
    crystal = vrjax.planar_potential("Si", "111")
    d, u = float(crystal.period), float(crystal.u)
    x = np.linspace(-d / 2, d / 2, 41)
    gaussians = sum(np.exp(-((x - s * d) ** 2) / (2 * u**2)) for s in (-1 / 8, 1 / 8))
    found = jax.jit(lambda: densities(crystal)[0].relative(x))()
    np.testing.assert_allclose(found, gaussians * d / (2 * u * np.sqrt(2 * np.pi)), atol=1e-11)


@pytest.mark.parametrize("model", ["lobato", "moliere"])
def test_electrons_between_the_planes_do_not_depend_on_the_model(model):
    crystal = vrjax.planar_potential("Si", "110", model=model, charge=-2)
    electrons = jax.jit(densities)(crystal)[1]
    assert electrons.mean * electrons.relative(crystal.period / 2) == pytest.approx(0.195, abs=5e-4)


@pytest.mark.parametrize("angle", [0.0, 3e-8, 2e-6, 1e-3])
def test_the_law_across_the_planes_is_the_marginal_of_the_whole_law(angle):
    for law in jax.device_get(jax.jit(laws)(SILICON, vrjax.Beam(pv_gev=400))):

        def integrand(log, law=law):
            return 2 / np.pi * np.exp(log) * law.per_square(angle**2 + np.exp(2 * log))

        expected = quad(integrand, -45, 0, epsabs=0, epsrel=1e-11, limit=200)[0]
        assert law.across(angle) == pytest.approx(expected, rel=1e-9, abs=0)
