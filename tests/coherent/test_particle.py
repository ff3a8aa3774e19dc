from itertools import pairwise
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.signal import argrelmax

import vrjax
from vrjax.coherent.passage import _turning_point, peak
from vrjax.reflection.cells import Cell

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "particle_angle.csv")
CRYSTALS = [("110", 1), ("110", -1), ("111", 1), ("111", -1)]
SILICON = vrjax.planar_potential("Si", "110")
SIZE = 256


def angles(potential, pv_gev, radius_m, energies):
    """`particle_angle` in calls of one shape, so that it is compiled once."""
    rows = np.resize(energies, (-(-np.size(energies) // SIZE), SIZE))
    found = [vrjax.particle_angle(potential, pv_gev, radius_m, row) for row in rows]
    return np.concatenate(found)[: np.size(energies)]


def average_angle(crystal, pv_gev, radius_m):
    """By the tanh-sinh rule between the heights of the barrier tops, found here by SciPy."""
    force, period = 0.1 * pv_gev / radius_m, float(crystal.period)
    cosines = np.asarray(crystal.cosines)
    k = 2 * np.pi * np.arange(1, cosines.size + 1) / period

    def slope(x):
        return -np.sin(np.multiply.outer(x, k)) @ (k * cosines) - force

    x = np.linspace(0, period, 2001)
    falls = np.flatnonzero((slope(x[:-1]) > 0) & (slope(x[1:]) <= 0))
    # A shoulder, where the slope comes closest to zero, makes a peak too.
    shoulders = x[argrelmax(slope(x))]
    tops = np.append([brentq(slope, x[i], x[i + 1]) for i in falls], shoulders)
    step = force * period
    heights = np.sort((np.cos(np.outer(tops, k)) @ cosines - force * tops) % step)
    t = np.linspace(-3, 3, SIZE)
    fraction = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weight = np.cosh(t) * fraction * (1 - fraction)
    return sum(
        (b - a)
        / step
        * np.average(angles(crystal, pv_gev, radius_m, a + (b - a) * fraction), weights=weight)
        for a, b in pairwise([*heights, heights[0] + step])
    )


@pytest.mark.optimised
def test_reference_angles():
    for (plane, charge, *beam), rows in REFERENCE.groupby(
        ["plane", "charge", "pv_gev", "radius_m"]
    ):
        crystal = vrjax.planar_potential("Si", plane, charge=charge)
        found = angles(crystal, *beam, rows.transverse_energy_ev.values)
        np.testing.assert_allclose(found, rows.angle_rad, rtol=1e-9)


@pytest.mark.parametrize(("plane", "charge"), CRYSTALS)
def test_average_is_the_mean_angle_and_zero_below_the_critical_radius(plane, charge):
    crystal = vrjax.planar_potential("Si", plane, charge=charge)
    radii = np.array([np.inf, 3000, 30, 3, 1, 0.5])
    mean = np.asarray(vrjax.mean_angle(crystal, 400, radii))
    assert mean[-1] == 0
    found = [average_angle(crystal, 400, radius) for radius in radii[1:]]
    np.testing.assert_allclose(found, mean[1:], rtol=0, atol=1e-8 * mean[0])
    np.testing.assert_allclose(angles(crystal, 400, np.inf, [-3.0, 50.0]), mean[0], rtol=1e-9)


@pytest.mark.parametrize(("plane", "charge"), CRYSTALS)
def test_tracked_particles_have_the_mean_angle(plane, charge):
    crystal = vrjax.planar_potential("Si", plane, charge=charge)
    mean = vrjax.mean_angle(crystal, 400, np.full(6, 10.0))[0]
    critical = float(vrjax.critical_angle(crystal, 400))
    # Entry near 20θc, on an even lattice over one period and one step of transverse energy.
    i = np.arange(SIZE) + 0.5
    position = crystal.period * (i * (np.sqrt(5) - 1) / 2 % 1)
    kinetic = 4 * crystal.period * i / SIZE + 4 * position - np.asarray(crystal(position))
    entry = np.sqrt((20 * critical) ** 2 + 2 * kinetic / 400e9)
    tracked = vrjax.deflection(crystal, 400, 10, 10 * 40 * critical, entry, position)
    assert np.mean(tracked) == pytest.approx(float(mean), rel=0.02)


@given(st.floats(-30, 30), st.integers(-50, 50), st.floats(0.3, 100))
def test_angle_repeats_with_each_step(energy, steps, radius):
    step = 40 / radius * SILICON.period
    first, second = angles(SILICON, 400, radius, [energy, energy + steps * step])
    assert first == pytest.approx(second, abs=1e-12)


def test_finite_angle_is_the_deflection_of_the_symmetric_path():
    rng = np.random.default_rng(0)
    entry, position = rng.uniform(1.2e-5, 6e-5, SIZE), rng.uniform(-9, 9, SIZE)
    for plane, charge in CRYSTALS:
        crystal = vrjax.planar_potential("Si", plane, charge=charge)
        found = np.asarray(vrjax.finite_angle(crystal, 400, 10, entry, position))
        tracked = vrjax.deflection(crystal, 400, 10, 10 * (2 * entry - found), entry, position)
        np.testing.assert_allclose(found, tracked, rtol=0, atol=1e-9)


# At 9.3 µrad, just under the barrier, a particle turns past the last cell of the period.
@pytest.mark.parametrize("entry", [1e-6, 9.3e-6, -5e-5])
def test_finite_angle_refuses_what_is_not_reflected(entry):
    with pytest.raises(ValueError, match=f"entry_angle_rad = {entry:g} .* not reflected"):
        vrjax.finite_angle(SILICON, 400, 10, np.full(SIZE, entry), np.full(SIZE, 0.96))


def test_finite_angle_accepts_a_particle_that_just_clears_the_barrier():
    entry, position = np.full(SIZE, 9.6e-6), np.full(SIZE, 0.96)
    found = np.asarray(vrjax.finite_angle(SILICON, 400, 10, entry, position))
    tracked = vrjax.deflection(SILICON, 400, 10, 10 * (2 * entry - found), entry, position)
    np.testing.assert_allclose(found, tracked, rtol=0, atol=1e-9)


def test_unused_roots_leave_gradients_finite():
    """A convex cell has no crest, and a top below the particle has no turning point."""

    @jax.jit
    @jax.grad
    def gradient(coefficients, concave):
        one = jax.numpy.ones(())
        cell = Cell(0 * one, one, coefficients, None, concave, one, False)
        turns, t = _turning_point(cell, 0 * one, 5 * one, 0 * one, True)
        return peak(cell, 0 * one) + jax.numpy.where(turns, t, 0)

    square = np.eye(9)[2]
    np.testing.assert_allclose(gradient(square, False), (-1.0) ** np.arange(9))
    np.testing.assert_allclose(gradient(-square, True), np.eye(9)[0], atol=1e-15)


def test_strict_promotion():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        angle = jax.eval_shape(vrjax.finite_angle, SILICON, 400.0, 10.0, 1e-4, 0.3)
    assert angle.dtype == np.float64


def test_derivatives_match_differences_and_a_bad_traced_point_is_nan():
    energy = np.linspace(0.1, 7, SIZE)
    radius = np.where(np.arange(SIZE) == 3, -1.0, 10.0)
    value, slope = jax.jvp(
        lambda radius: vrjax.particle_angle(SILICON, 400, radius, energy),
        (radius,),
        (np.ones(SIZE),),
    )
    expected = (
        angles(SILICON, 400, 10 + 1e-6, energy) - angles(SILICON, 400, 10 - 1e-6, energy)
    ) / 2e-6
    expected[3] = np.nan
    np.testing.assert_allclose(slope, expected, rtol=1e-5)
    assert np.flatnonzero(np.isnan(value)).tolist() == [3]
