from pathlib import Path

import chex
import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import ellipj

import vrjax
from vrjax.coherent.field import tabulated_field

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "deflection.csv")
SILICON = vrjax.planar_potential("Si", "110")
LOPSIDED = vrjax.FourierPotential(2.0, [8.0, 2.0, 0.5], [0.0, 3.0, -1.0])
# Reflected, channeled, passing, and entering beyond the bend, for 400 GeV, 10 m and 0.5 mm.
ENTRY_ANGLES = np.array([2.5e-5, 0.0, -3e-5, 8e-5])
POSITIONS = np.array([0.3, 0.9, -7.1, 1.5])


class Cosine(vrjax.Potential):
    period: float = 2.0

    def __call__(self, x):
        return 10 * jnp.cos(2 * jnp.pi * x / self.period)


class UndeclaredCusp(Cosine):
    def __call__(self, x):
        return 20 * jnp.abs(jnp.sin(jnp.pi * x / self.period))


@pytest.mark.optimised
def test_reference_deflections():
    for charge, rows in REFERENCE.groupby("charge"):
        potential = vrjax.planar_potential("Si", "110", charge=charge)
        rows = rows.iloc[np.arange(4) % len(rows)]  # one shape, so one compilation
        found = vrjax.deflection(
            potential, 400, 10, 0.002, rows.entry_angle_rad.values, rows.entry_position.values
        )
        np.testing.assert_allclose(found, rows.deflection_rad, rtol=0, atol=1e-10)


def test_path_matches_diffrax():
    path = vrjax.trajectory(LOPSIDED, 400, 10, 5e-4, ENTRY_ANGLES, POSITIONS, points=11)
    chex.assert_shape(list(path), (4, 11))
    z = np.linspace(0, 5e6, 11)  # Å

    def solve(angle, position):
        def motion(_, y, __):  # in Å and µrad
            return jnp.stack([1e-6 * y[1], 1e6 * (4 - jax.grad(LOPSIDED)(y[0])) / 400e9])

        return diffrax.diffeqsolve(
            diffrax.ODETerm(motion),
            diffrax.Dopri8(),
            *(0, z[-1], None, jnp.stack([position, -1e6 * angle])),
            saveat=diffrax.SaveAt(ts=z),
            stepsize_controller=diffrax.PIDController(rtol=1e-13, atol=1e-12),
            max_steps=100_000,
        ).ys

    x, slope = np.moveaxis(jax.vmap(solve)(ENTRY_ANGLES, POSITIONS), -1, 0)
    np.testing.assert_allclose(path.distance_m, np.tile(1e-10 * z, (4, 1)))
    np.testing.assert_allclose(path.position, x, rtol=0, atol=1e-4)
    expected = 1e-6 * slope + ENTRY_ANGLES[:, None] - z / 1e11
    np.testing.assert_allclose(path.deflection_rad, expected, rtol=0, atol=1e-10)
    assert np.ptp(path.position[1]) < 2  # channeled


def test_channeled_particle_follows_a_long_bend():
    angle = vrjax.deflection(SILICON, 400, 10, 0.07, np.zeros(4), np.linspace(0.7, 1.3, 4))
    np.testing.assert_allclose(angle, -7e-3, rtol=0, atol=1e-5)


def test_users_potential_in_a_straight_crystal_is_a_pendulum():
    path = vrjax.trajectory(Cosine(), 400, np.inf, 1e-3, -5e-6, 1.0, points=11)
    phase = np.pi * np.sqrt(10 / 400e9) * 1e10 * np.asarray(path.distance_m)
    _, cn, _, _ = ellipj(phase, 0.25)  # the critical angle is 10 µrad
    np.testing.assert_allclose(path.deflection_rad, 5e-6 * (cn - 1), rtol=0, atol=1e-11)


def test_a_negative_period_is_not_tracked():
    assert [bool(tabulated_field(Cosine(period)).resolved) for period in (2, -2)] == [True, False]


@pytest.mark.optimised
def test_derivatives_match_differences_in_every_mode():
    def angle(p):
        potential = vrjax.FourierPotential(2 * p[0], 8 * p[1:2])
        return 1e6 * vrjax.deflection(
            potential, 400 * p[2], 10 * p[3], 2e-4 * p[4], 1.2e-5 * p[5], 0.3 * p[6]
        )

    point, h = np.ones(7), 1e-5
    both = jax.jit(jax.value_and_grad(angle))
    around = [[np.hstack(both(point + k * h * e)) for k in (-2, -1, 1, 2)] for e in np.eye(7)]
    differences = np.array([1, -8, 8, -1]) / (12 * h) @ np.array(around)
    first, second = differences[:, 0], differences[:, 1:]
    np.testing.assert_allclose(both(point)[1], first, rtol=1e-6)
    np.testing.assert_allclose(jax.jit(jax.jacrev(jax.grad(angle)))(point), second, rtol=1e-5)


def test_single_precision():
    expected = vrjax.deflection(SILICON, 400, 10, 5e-4, ENTRY_ANGLES, POSITIONS)
    with jax.enable_x64(False):
        found = vrjax.deflection(SILICON, 400, 10, 5e-4, ENTRY_ANGLES, POSITIONS)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-8)


def test_each_particle_is_on_its_own_and_a_bad_traced_one_is_nan():
    lengths = np.array([5e-4, -1.0, 1e3, 0.0])
    found = jax.jit(vrjax.deflection)(SILICON, 400, 10, lengths, ENTRY_ANGLES, POSITIONS)
    expected = vrjax.deflection(SILICON, 400, 10, 5e-4, ENTRY_ANGLES, POSITIONS)[0]
    np.testing.assert_allclose(found, [expected, np.nan, np.nan, 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("potential", "changes", "message"),
    [
        (vrjax.Parabolic(20, 2), {}, "Parabolic has cusps"),
        (vrjax.planar_potential("Si", "110", u=0), {}, "u > 0"),
        (UndeclaredCusp(), {}, "does not die out"),
        ("Si", {}, "must be a vrjax.Potential"),
        (SILICON, {"length_m": 2000}, "length_m up to 2000"),
        (SILICON, {"length_m": -1}, "length_m must be"),
        (SILICON, {"entry_angle_rad": 100}, "not µrad"),
        (SILICON, {"radius_m": 0}, "radius_m must be"),
        (SILICON, {"refinement": 0}, "refinement must be"),
    ],
)
def test_refusals(potential, changes, message):
    arguments = {"pv_gev": 400, "radius_m": 10, "length_m": 5e-4, "entry_angle_rad": ENTRY_ANGLES}
    with pytest.raises(ValueError, match=message):
        vrjax.deflection(potential, entry_position=POSITIONS, **arguments | changes)
