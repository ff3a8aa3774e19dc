import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Legendre

import vrjax
from vrjax import Beam, BentCrystal
from vrjax.numerics.errors import ArgumentError
from vrjax.setup.bend import relative_curvature, share_of_bend

SIZE = {"length_m": 2e-3, "radius_m": 10.0, "bend_rad": 2e-4}


@pytest.mark.parametrize("left_out", SIZE)
def test_any_two_of_length_radius_and_bend_give_the_third(left_out):
    crystal = BentCrystal("silicon", 110, **{k: v for k, v in SIZE.items() if k != left_out})
    assert {name: getattr(crystal, name) for name in SIZE} == pytest.approx(SIZE)
    assert (crystal.material, crystal.plane) == ("Si", "110")


def test_no_bend_is_a_straight_crystal():
    assert BentCrystal("Si", "110", length_m=1e-3, bend_rad=0).radius_m == np.inf


def test_temperatures_broadcast():
    crystal = BentCrystal("Si", "110", length_m=1e-3, radius_m=5, temperature_k=[77, 300])
    assert crystal.u == pytest.approx([0.05162, 0.075], abs=1e-5)
    assert np.isfinite(jax.tree.map(np.min, crystal.lattice).cosines).all()


@given(st.floats(1e-3, 1e5), st.floats(0, 200))
def test_a_beam_is_the_same_by_momentum_and_by_pv(momentum, mass):
    species = {"charge": -2, "mass_gev": mass}
    pv = Beam(momentum_gev=momentum, **species).pv_gev
    assert pv == pytest.approx(momentum**2 / np.hypot(momentum, mass))
    assert Beam(pv_gev=pv, **species).momentum_gev == pytest.approx(momentum, rel=1e-12)


def test_species():
    pion, lead = Beam("pi-", momentum_gev=150), Beam("Pb208", charge=81, momentum_gev=1e4)
    assert (pion.charge, pion.mass_gev) == pytest.approx((-1, 0.13957), rel=1e-5)
    assert (lead.charge, lead.mass_gev) == pytest.approx((81, 193.688), rel=1e-5)
    assert "partly stripped" in lead.notes[0]


def test_every_number_is_a_differentiable_leaf():
    def figure(crystal, beam):
        return crystal.bend_rad * crystal.u * beam.pv_gev + crystal.curvature_profile[0]

    crystal = BentCrystal("Si", "110", length_m=2, radius_m=4, curvature_profile=(0.1,))
    by_crystal, by_beam = jax.grad(figure, (0, 1))(
        crystal, Beam(momentum_gev=3, charge=1, mass_gev=0)
    )
    found = by_crystal.length_m, by_crystal.u, by_crystal.curvature_profile[0], by_beam.momentum_gev
    assert found == pytest.approx((0.075 * 3 / 4, 1.5, 1, 0.075 / 2))


def test_a_traced_fault_is_nan_at_its_point():
    def build(length, term):
        crystal = BentCrystal("Si", "110", length_m=length, radius_m=1.0, curvature_profile=(term,))
        return crystal.length_m + crystal.curvature_profile[0]

    found = jax.vmap(build)(np.array([1.0, -1.0, 1.0]), np.array([0.5, 0.5, 1.5]))
    np.testing.assert_array_equal(found, [1.5, np.nan, np.nan])


@given(st.lists(st.floats(-1, 1), max_size=4))
def test_the_profile_is_legendres_series(terms):
    series, depth = Legendre([1, *terms], domain=(0, 1)), np.linspace(0, 1, 7)
    np.testing.assert_allclose(relative_curvature(terms, depth), series(depth), atol=1e-13)
    np.testing.assert_allclose(share_of_bend(terms, depth), series.integ(lbnd=0)(depth), atol=1e-13)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bend_rad": 1e-4}, "exactly two of"),
        ({"radius_m": None}, "exactly two of"),
        ({"radius_m": -1}, "radius_m must be positive"),
        ({"radius_m": None, "bend_rad": 200}, "not µrad"),
        ({"width_m": 0}, "width_m must be positive"),
        ({"u": 0}, "u = 0"),
        ({"u": [0.07, 0.0]}, "u = 0"),
        ({"curvature_profile": 0.3}, "must be a tuple"),
        ({"curvature_profile": (0.0, -1.2)}, "down to -0.2 of its mean"),
        ({"length_m": [1e-3, 2e-3], "entry_angle_rad": [0, 0, 0]}, "do not broadcast"),
        (
            {"potential": vrjax.Parabolic(21, 2.0)},
            r"period 2 Å, but the Si\(110\) planes have 1.92",
        ),
        ({"potential": vrjax.planar_potential("Si", "110", charge=-1)}, "unit positive charge"),
        ({"potential": "si.txt"}, "must be a vrjax.Potential"),
    ],
)
def test_a_bad_crystal_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        BentCrystal("Si", "110", **{"length_m": 1e-3, "radius_m": 5.0} | change)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of"),
        ({"momentum_gev": 1, "pv_gev": 1}, "exactly one of"),
        ({"pv_gev": 1e30}, "pv_gev must be between"),
        ({"pv_gev": 1, "charge": -1}, "charge needs mass_gev"),
        ({"pv_gev": 1, "particle": "pi-", "charge": 1, "mass_gev": 1}, "either particle"),
        ({"pv_gev": 1, "particle": "neutron"}, "neutral"),
        ({"pv_gev": 1, "divergence_rad": 5}, "not µrad"),
    ],
)
def test_a_bad_beam_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Beam(**arguments)


def test_a_refusal_can_be_put_in_a_commands_terms():
    with pytest.raises(ArgumentError) as refusal:
        BentCrystal("Si", "110", length_m=-1, radius_m=1)
    assert refusal.value.worded({"length_m": "--length", "got": "no"}) == (
        "--length must be finite and not negative, got -1."
    )
