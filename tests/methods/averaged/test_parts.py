"""Each part of the averaged method against quadrature or SciPy."""

import jax
import numpy as np
import pytest
import scipy
from scipy.integrate import quad

import vrjax
from vrjax.matter.collisions import Law
from vrjax.matter.medium import find_medium
from vrjax.methods.averaged import levels
from vrjax.methods.averaged.collisions import couplings
from vrjax.methods.averaged.linear import evolve, inverse, largest_eigenvalue
from vrjax.methods.averaged.wells import find_wells


@pytest.mark.parametrize(("screening", "cutoff"), [(0.005, 40.0), (0.1, 150.0), (0.002, 0.4)])
def test_collisions_spread_a_beam_as_the_law_does(screening, cutoff):
    angles = np.r_[0, np.geomspace(0.01, 1e5, 80)][None]
    laws = Law(np.ones(1), np.array([screening]), np.array([cutoff]))
    forms = jax.jit(lambda laws: couplings(laws, angles, angles > 0, np.ones((1, 1, 1))))(laws)
    # For f = a, the flux through any cell is half the growth of the variance.
    flux = np.einsum("ctd,td->c", forms[0, 1], np.outer(levels.SIDES, np.diff(angles)))
    per_square = Law(1.0, screening, cutoff).per_square
    mean_square = quad(lambda t: np.exp(2 * t) * per_square(np.exp(t)), -30, 30, limit=200)[0]
    np.testing.assert_allclose(flux[:12], mean_square / 4, rtol=0.01)


@pytest.mark.parametrize("charge", [1.0, -1.0])
@pytest.mark.parametrize("curvature", [0.0, 0.2, 1.0, 9.0])
def test_the_weights_are_those_of_a_fine_grid(charge, curvature):
    crystal = vrjax.BentCrystal("Si", "111", length_m=0.0, radius_m=1.0)
    wells, potential, nuclei = jax.device_get(survey(crystal, charge, curvature))
    tilted = np.r_[potential, potential] - curvature * np.arange(2 * FINE.size) / FINE.size
    below = (np.maximum.accumulate(tilted[::-1])[::-1] - tilted)[: FINE.size]
    lengths, weights, _ = np.sum(wells.weights, axis=1)
    assert wells.depth == pytest.approx(below.max(), abs=1e-4)
    assert lengths[-1] == pytest.approx(np.mean(below == 0), abs=2e-3)
    assert np.sum(weights) == pytest.approx(1)
    steps = wells.depth * np.r_[levels.DEPTHS, 0]
    assert lengths @ steps == pytest.approx(below.mean(), abs=2e-5)
    assert weights @ steps == pytest.approx(np.mean(nuclei * below), abs=1e-3)


FINE = np.arange(8192) / 8192


@jax.jit
def survey(crystal, charge, curvature):
    medium = find_medium(crystal, vrjax.Beam(momentum_gev=400.0, charge=charge, mass_gev=0.938))
    wells = find_wells(medium, curvature, crystal.lattice._planes.positions)
    return wells, medium.potential_at(FINE), medium.densities_at(FINE)[0]


def test_the_linear_algebra_on_a_stiff_chain():
    rates = np.geomspace(0.1, 1e7, 8)
    losses = np.diag(rates + np.r_[rates[1:], 0]) - np.diag(rates[1:], 1) - np.diag(rates[1:], -1)
    start = np.r_[np.ones(8), 0]
    step, absorbed = np.pad(-3 * losses, (0, 1)), np.full((1, 9), 0.01)
    [end] = np.exp(0.1) * jax.jit(evolve)(step, start[None], np.zeros((10, 1)), absorbed)
    np.testing.assert_allclose(end[:8], scipy.linalg.expm(-30 * losses) @ start[:8], atol=1e-5)
    slowest = jax.jit(lambda x: largest_eigenvalue(inverse(x)))(losses)
    assert slowest == pytest.approx(1 / np.linalg.eigvalsh(losses)[0])
