import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import vrjax
from vrjax import DoubleParabolic, FourierPotential, Parabolic, SquareWell, TwoWell, approx

PV = 400.0
NEARNESS = np.array([1e-4, 1e-5, 1e-6])


def silicon(plane="110", charge=1, **options):
    return vrjax.planar_potential("Si", plane, charge=charge, **options)


def found(forces):
    forces = np.asarray(forces)
    return forces[~np.isnan(forces)]


@pytest.mark.parametrize("plane", ["110", "111"])
@pytest.mark.parametrize("charge", [1, -1])
def test_the_ratio_of_the_threshold_law_to_the_exact_angle_tends_to_one(plane, charge):
    crystal = silicon(plane, charge)
    radius = vrjax.critical_radius(crystal, PV) * (1 + NEARNESS)
    ratio = approx.threshold(crystal, PV, radius) / vrjax.mean_angle(crystal, PV, radius)
    # The next term is of relative order √(1 − Rc/R).
    np.testing.assert_allclose((1 - ratio[1:]) / (1 - ratio[:-1]), 0.1**0.5, rtol=0.03)
    assert ratio[-1] == pytest.approx(1, abs=1e-3)


def test_each_well_adds_its_own_law_and_past_the_last_there_is_nothing():
    crystal = silicon("111")
    first, last = found(approx.singular_forces(crystal).vanishes)
    radius = 0.1 * PV / np.array([first * (1 - 1e-4), first, last * 1.01])
    law, exact = (np.asarray(f(crystal, PV, radius)) for f in (approx.threshold, vrjax.mean_angle))
    assert law[2] == 0
    last_well = law[1] * ((last - first * (1 - 1e-4)) / (last - first)) ** 1.25
    beyond = vrjax.mean_angle(crystal, PV, 0.1 * PV / (first * (1 + np.arange(3) * 1e-4)))
    carried_back = np.asarray(beyond) @ [3, -3, 1]
    assert law[0] - last_well == pytest.approx(exact[0] - carried_back, rel=0.01)


def test_the_law_and_its_derivative_against_the_formula():
    def law(second_harmonic):
        potential = FourierPotential(2.0, [8.0, second_harmonic, 0.0], [0.0, 0.0, 0.0])
        return approx.threshold(potential, PV, 1.6)

    def formula(second_harmonic):
        k, amplitude = np.pi * np.array([1, 2]), np.array([8.0, second_harmonic])
        x = brentq(lambda x: amplitude @ (k**2 * np.cos(k * x)), 1, 2, xtol=1e-15)
        largest, third = -amplitude @ (k * np.sin(k * x)), amplitude @ (k**3 * np.sin(k * x))
        pv_ev, inverse_radius = PV * 1e9, 1 / 1.6e10
        room = largest / pv_ev - inverse_radius
        return 24 / (5 * 2.0) * 2**1.25 * (pv_ev / abs(third)) ** 0.75 * room**1.25

    value, slope = jax.jit(lambda x: jax.jvp(law, (x,), (1.0,)))(1.0)
    assert value == pytest.approx(formula(1.0), rel=1e-7)
    assert slope == pytest.approx((formula(1 + 1e-5) - formula(1 - 1e-5)) / 2e-5, rel=1e-5)


def test_the_law_holds_in_float32():
    crystal, radius = silicon(charge=-1), np.array([0.75, 0.8, 0.9])
    with jax.enable_x64(False):
        single = np.asarray(approx.threshold(crystal, PV, radius))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, approx.threshold(crystal, PV, radius), rtol=1e-3)


@pytest.mark.parametrize(
    "potential",
    # In the first, V′ has a quartic maximum.
    [
        FourierPotential(2.0, [0, 0, 0], [8, -1, 0]),
        Parabolic(20, 2),
        DoubleParabolic(20, 2, 0.3),
        SquareWell(20, 2),
        silicon("111", u=0),
    ],
)
def test_there_is_no_threshold_law_without_an_inflection(potential):
    with pytest.raises(ValueError, match="not vanish at an inflection"):
        approx.threshold(potential, PV, 1 + NEARNESS)


def test_the_well_of_negative_particles_in_silicon_111_splits_at_17_559_gev():
    forces = approx.singular_forces(silicon("111", -1))
    (split,) = found(forces.splits)
    assert split == pytest.approx(11.70625, abs=5e-6)
    assert split * 10 * 0.15 == pytest.approx(17.559, abs=5e-4)
    assert len(found(forces.vanishes)) == 2


def test_a_single_well_never_splits_and_vanishes_at_the_largest_force():
    forces = approx.singular_forces(silicon("110"))
    assert found(forces.splits).size == 0
    np.testing.assert_allclose(found(forces.vanishes), [56.222], atol=5e-4)


def test_the_singular_forces_of_two_parabolic_wells():
    long, short, width_long, width_short = 21.0, 5.0, 2.2, 1.0
    wells = approx.singular_forces(TwoWell(long, short, width_long, width_short))
    expected = [4 * short / width_short, 4 * long / width_long]
    np.testing.assert_allclose(found(wells.vanishes), expected, rtol=1e-10)
    assert found(wells.splits).size == 0

    # Turned over, the bump's top reaches the barrier's where the two have a common tangent.
    softness = (width_short**2 / short - width_long**2 / long) / 16
    roots = np.roots([softness, (width_long + width_short) / 2, short - long])
    barriers = approx.singular_forces(TwoWell(long, short, width_long, width_short, -1))
    np.testing.assert_allclose(found(barriers.splits), [roots[roots > 0].min()], rtol=1e-10)
