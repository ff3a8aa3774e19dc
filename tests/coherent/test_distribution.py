from pathlib import Path

import chex
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vrjax

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "angle_spread.csv")
BEAMS = [
    pytest.param(
        vrjax.planar_potential("Si", row.plane, charge=row.charge),
        *(row.pv_gev, row.radius_m, row.mean_rad, row.spread_rad),
        id=f"{row.plane}{row.charge:+}",
    )
    for row in REFERENCE.itertuples()
]
each_beam = pytest.mark.parametrize(("crystal", "pv", "radius", "mean", "spread"), BEAMS)
SILICON = vrjax.planar_potential("Si", "110")
GRID = np.linspace(-30, 5, 1401)  # in spreads from the mean
KEY = jax.random.key(0)
DRAWS = 1_000_000


@pytest.mark.optimised
@each_beam
def test_reference_spread(crystal, pv, radius, mean, spread):
    assert vrjax.angle_spread(crystal, pv, radius) == pytest.approx(spread, rel=1e-6)


@pytest.mark.optimised
@each_beam
@pytest.mark.parametrize("smearing", [0.0, 0.4])
def test_bins_sum_to_one_and_have_the_reference_moments(
    crystal, pv, radius, mean, spread, smearing
):
    edges = mean + spread * GRID
    bins = vrjax.angle_distribution(crystal, pv, radius, edges, smearing_rad=smearing * spread)
    bins, centres = np.asarray(bins), (GRID[1:] + GRID[:-1]) / 2
    assert bins.min() >= 0
    assert bins.sum() == pytest.approx(1, abs=1e-9)
    # Without smearing, the sharp peaks sit anywhere in their bins.
    error = 3e-5 if smearing else 2e-3
    assert bins @ centres == pytest.approx(0, abs=error)
    assert bins @ centres**2 == pytest.approx(1 + smearing**2 + 0.025**2 / 12, abs=2 * error)


@each_beam
def test_samples_follow_the_bins(crystal, pv, radius, mean, spread):
    edges = mean + spread * GRID
    expected = DRAWS * np.asarray(vrjax.angle_distribution(crystal, pv, radius, edges))
    counts, _ = np.histogram(vrjax.sample_angles(KEY, crystal, pv, radius, DRAWS), edges)
    full = expected > 20
    pooled = [np.append(n[full], n[~full].sum()) for n in (counts, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-3


@each_beam
def test_bins_count_the_particles(crystal, pv, radius, mean, spread):
    energies = (np.arange(8192) + 0.5) / 8192 * 0.1 * pv / radius * crystal.period
    angles = [vrjax.particle_angle(crystal, pv, radius, row) for row in energies.reshape(-1, 256)]
    edges = mean + spread * GRID
    below = np.cumsum(vrjax.angle_distribution(crystal, pv, radius, edges))
    counted = np.cumsum(np.histogram(angles, edges)[0]) / 8192
    np.testing.assert_allclose(below, counted, rtol=0, atol=3 / 8192)


def test_orbiting_tail_falls_at_the_rate_that_the_barrier_top_sets():
    # A particle ε from a top of curvature k lingers for a time (1/√k)·ln(1/ε) on each crossing.
    # It crosses twice if it is above the top, and that side has the longer tail.
    crystal, force, pv = vrjax.planar_potential("Si", "110", charge=-1), 4.0, 400e9
    cosines = np.asarray(crystal.cosines)
    k = 2 * np.pi * np.arange(1, cosines.size + 1) / crystal.period
    x = np.linspace(0.3, 1, 70001)
    top = x[np.argmax(np.cos(np.outer(x, k)) @ cosines - force * x)]
    decay = 2 * force / np.sqrt(pv * (k**2 * cosines) @ np.cos(k * top))
    edges = decay * np.linspace(-18, -11, GRID.size)
    below = np.asarray(vrjax.angle_distribution(crystal, 400, 10, edges))
    assert np.log(below[-1] / below[0]) == pytest.approx(7 * 1399 / 1400, rel=2e-3)


def test_square_well_has_a_triangular_density():
    # χ = 2·√(2·(E⊥ + depth)/pv), with E⊥ uniform over the 8 eV below the wall's top.
    well, unit = vrjax.SquareWell(20.0, 2.0), np.sqrt(8 / 400e9)
    mean = (20**1.5 - 12**1.5) / 12
    assert vrjax.angle_spread(well, 400.0, 10.0) == pytest.approx(unit * np.sqrt(16 - mean**2))


def test_straight_crystal_has_one_angle():
    limit = vrjax.particle_angle(SILICON, 400, np.inf, np.zeros(256))[0]
    assert vrjax.angle_spread(SILICON, 400.0, np.inf) == 0
    np.testing.assert_allclose(vrjax.sample_angles(KEY, SILICON, 400, np.inf, DRAWS), limit, 1e-9)
    edges = np.r_[-np.inf, limit * np.linspace(0.5, 2.1, GRID.size - 2), np.inf]
    bins = vrjax.angle_distribution(SILICON, 400, np.inf, edges)
    assert bins[np.searchsorted(edges, limit) - 1] == pytest.approx(1)


def test_edges_may_be_a_jax_array_from_outside_jit():
    edges = jax.numpy.asarray(GRID)
    bins = jax.eval_shape(lambda: vrjax.angle_distribution(SILICON, 400, 10, edges))
    assert bins.shape == (GRID.size - 1,)


@pytest.mark.optimised
def test_gradient_of_the_spread_matches_differences():
    def spread(u, radius):
        return vrjax.angle_spread(vrjax.planar_potential("Si", "111", charge=-1, u=u), 6.3, radius)

    h = 1e-5
    expected = [
        (spread(0.075 + du, 0.15 + dr) - spread(0.075 - du, 0.15 - dr)) / (2 * h)
        for du, dr in h * np.eye(2)
    ]
    np.testing.assert_allclose(jax.jit(jax.grad(spread, (0, 1)))(0.075, 0.15), expected, rtol=1e-6)


def test_gradient_of_the_bins_matches_differences():
    def share(u, radius, smearing):
        crystal, edges = vrjax.planar_potential("Si", "110", u=u), np.array([12e-6, 14e-6])
        return vrjax.angle_distribution(crystal, 400.0, radius, edges, smearing_rad=smearing)[0]

    point, program = np.array([0.075, 10.0, 5e-7]), jax.jit(jax.value_and_grad(share, (0, 1, 2)))
    expected = [
        (program(*point + h)[0] - program(*point - h)[0]) / (2 * h.sum())
        for h in np.diag(1e-4 * point)
    ]
    np.testing.assert_allclose(program(*point)[1], expected, rtol=1e-5)


def test_gradient_of_each_draw_is_that_of_its_quantile():
    # In a square well χ = 2·√(2·(depth − q·F·d)/pv), where q is the share of angles above χ.
    def draws(depth, radius):
        return vrjax.sample_angles(KEY, vrjax.SquareWell(depth, 2.0), 400.0, radius, 5)

    def with_gradients(*point):
        return draws(*point), jax.jacrev(draws, (0, 1))(*point)

    angles, (by_depth, by_radius) = jax.jit(with_gradients)(20.0, 10.0)
    energies = 400e9 * angles**2 / 8
    np.testing.assert_allclose(by_depth, angles / (2 * energies), rtol=1e-4)
    np.testing.assert_allclose(by_radius, by_depth * (20 - energies) / 10, rtol=1e-4)


def test_beams_broadcast_in_single_precision_and_a_bad_traced_one_is_nan():
    @jax.jit
    def draw(radius):
        return vrjax.sample_angles(KEY, SILICON, 400, radius, (3, 200_000))

    with jax.enable_x64(False):
        draws = np.asarray(draw(np.array([[10.0], [-1.0], [0.5]])))
    chex.assert_type(draws, np.float32)
    spreads = [vrjax.angle_spread(SILICON, 400.0, radius) for radius in (10.0, 0.5)]
    np.testing.assert_allclose(draws[::2].std(axis=1), spreads, rtol=0.01)
    np.testing.assert_allclose(draws[::2].mean(axis=1), [1.370522e-5, 0], atol=0.01 * spreads[1])
    assert np.isnan(draws[1]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vrjax.angle_distribution(SILICON, 400, 10, 50), "edges_rad must be a vector"),
        (lambda: vrjax.angle_distribution(SILICON, 400, 10, [0, 2, 1]), "got 1 after 2"),
        (lambda: vrjax.angle_distribution(SILICON, 400, 10, [0, np.nan]), "edges_rad must be"),
        (lambda: vrjax.angle_distribution(SILICON, 1, 1, [0, 1], smearing_rad=-1), "smearing_rad"),
        (lambda: vrjax.sample_angles(KEY, SILICON, 400, [5, 10], (2, 3)), "does not broadcast"),
        (lambda: vrjax.sample_angles(KEY, SILICON, 400, 10, 1e6), "shape must be"),
        (lambda: vrjax.angle_spread(SILICON, 400, -10), "radius_m must be"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
