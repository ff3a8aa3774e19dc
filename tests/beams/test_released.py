import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import vrjax
from tests.beams.reference_beams import reference_beam
from vrjax.beams import solver

SILICON = vrjax.planar_potential("Si", "110")
PROTON = 0.938272
# Every concrete call has 15 edges, so that they share one compiled program.
WIDE = np.r_[-np.inf, np.linspace(-60e-6, 60e-6, 13), np.inf]


def solve(*arguments, edges=WIDE, crystal=SILICON, **options):
    options = {"mass_gev": PROTON} | options
    return jax.device_get(vrjax.beam_distribution(crystal, *arguments, edges, **options))


@pytest.mark.parametrize(
    "name",
    [
        "sps-reflection",
        "sps-tight-bend",
        "lhc-channeling",
        "lead-channeling",
        pytest.param("pion-channeling", marks=pytest.mark.slow),
        pytest.param("electron-reflection", marks=pytest.mark.slow),
    ],
)
def test_reference_beams(name):
    beam = reference_beam(name)
    found = solve(
        *beam.arguments[1:],
        crystal=beam.crystal,
        edges=np.r_[-np.inf, beam.exit_rad, np.inf],
        mass_gev=beam.mass_gev,
        divergence_rad=beam.divergence_rad,
    )
    np.testing.assert_allclose(np.cumsum(found.probability)[:-1], beam.cumulative, atol=0.015)
    assert found.channeled == pytest.approx(beam.channeled, abs=0.01)
    assert found.nuclear_exposure == pytest.approx(beam.nuclear_exposure, abs=0.02)


@settings(max_examples=6)
@given(
    radius=st.sampled_from([0.3, 0.7, 0.72, 3.0, 1e3, np.inf]),
    length=st.floats(0, 1e-4),
    entry=st.floats(-5e-5, 5e-5) | st.floats(-0.1, 0.1),
    divergence=st.floats(0, 3e-5),
)
def test_probability_is_conserved(radius, length, entry, divergence):
    shape = {"radius_m": radius, "length_m": length, "entry_angle_rad": entry}
    beam = vrjax.Beam(pv_gev=400, divergence_rad=divergence)
    found = solver.solve([vrjax.BentCrystal("Si", "110", **shape)], beam)
    assert found.total[0] == pytest.approx(1, abs=1e-9)  # before it is divided out
    assert found.exit.between(WIDE).min() >= 0
    assert 0 <= found.channeled <= 1
    assert radius > 0.7115 or found.channeled < 1e-3  # the critical radius


@pytest.mark.parametrize("entry", [0.0, 2.1e-5, -4e-5, 0.05])
def test_a_crystal_of_no_length_leaves_the_beam_alone(entry):
    edges = WIDE / 4
    found = solve(400.0, 10.0, 0.0, entry, edges=edges, divergence_rad=3e-6, smearing_rad=4e-6)
    np.testing.assert_allclose(found.probability, np.diff(norm.cdf(edges / 5e-6)), atol=2e-4)


def test_a_straight_crystal_is_symmetric():
    left, right = (solve(400.0, np.inf, 1e-4, sign * 7e-6, edges=WIDE / 3) for sign in (-1, 1))
    np.testing.assert_allclose(left.probability, right.probability[::-1], atol=1e-4)
    assert left.channeled == pytest.approx(right.channeled, abs=1e-6)


def test_planes_beyond_the_outer_array_do_not_wrap_onto_the_beam():
    near = solve(400.0, 10.0, 1e-4, -3e-4, edges=WIDE / 30)
    span = 4096 * 6.4 / 192 * float(vrjax.critical_angle(SILICON, 400.0))
    for entry in (span, -span, 3 * span):
        far = solve(400.0, 10.0, 1e-4, entry, edges=WIDE / 30)
        np.testing.assert_allclose(far.probability, near.probability, atol=3e-3)
        assert far.nuclear_exposure == pytest.approx(1, abs=1e-3)


def test_arguments_broadcast_and_a_traced_fault_stays_at_its_point():
    @jax.jit
    @chex.assert_max_traces(n=1)
    def beams(length):
        return vrjax.beam_distribution(
            SILICON, 400.0, 10.0, length[:, None], np.array([0, 6e-6]), WIDE, mass_gev=PROTON
        )

    beams(np.zeros(3))
    found = beams(np.array([1e-4, -1.0, 10.0]))  # The last needs too many steps.
    chex.assert_shape(found.probability, (3, 2, 14))
    chex.assert_shape(found[1:], (3, 2))
    assert all(np.isnan(result[1:]).all() for result in found)
    alone = solve(400.0, 10.0, 1e-4, 6e-6)
    chex.assert_trees_all_close(type(found)(*(x[0, 1] for x in found)), alone, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"length_m": 2.0, "radius_m": 1e4},
            r"steps, over the limit of 1,048,576.*track particles",
        ),
        ({"divergence_rad": 0.05}, r"critical angles, past the limit of 8,738"),
        ({"length_m": 0.02, "radius_m": 100.0, "capacity": 1}, "Raise capacity"),
        ({"divergence_rad": 5.0}, "divergence_rad must be between 0 and 0.1, got 5"),
        ({"smearing_rad": -1e-6}, "smearing_rad must be"),
        ({"mass_gev": -1.0}, "mass_gev must be"),
        ({"refinement": 0.1}, "refinement must be between"),
        ({"capacity": 1.5}, "capacity must be a positive integer"),
        ({"edges_rad": [1e-6, 0.0]}, "edges_rad must rise"),
        ({"pv_gev": [1.0, 2.0], "divergence_rad": [0.0] * 3}, "do not broadcast"),
        ({"crystal": vrjax.planar_potential("Si", "110", u=0)}, "u = 0"),
        ({"crystal": vrjax.Parabolic(1.92, 21.0)}, "no atoms"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"crystal": SILICON, "pv_gev": 400.0, "radius_m": 10.0, "length_m": 1e-3}
    arguments |= {"entry_angle_rad": 0.0, "edges_rad": WIDE, "mass_gev": PROTON}
    with pytest.raises(ValueError, match=message):
        vrjax.beam_distribution(**arguments | change)


def test_one_result_alone_has_a_gradient():
    def channeled(lengths):
        found = vrjax.beam_distribution(SILICON, 400.0, 10.0, lengths, 0.0, WIDE, mass_gev=PROTON)
        return found.channeled.sum()

    chex.assert_shape(jax.eval_shape(jax.grad(channeled), np.ones(3)), (3,))


def results(scale):
    radius, length, entry, pv, u = scale * np.array([4.0, 2e-4, 5e-6, 400.0, 0.075])
    found = vrjax.beam_distribution(
        vrjax.planar_potential("Si", "110", u=u),
        *(pv, radius, length, entry, np.array([-np.inf, -25e-6, 6e-6])),
        mass_gev=PROTON,
        divergence_rad=2e-6,
        capacity=1,
    )
    return jnp.hstack(found)


@pytest.mark.slow
def test_derivatives_in_both_modes_agree_with_differences():
    along = jax.jit(lambda scale, direction: jax.jvp(results, (scale,), (direction,)))
    one = np.ones(5)
    forward = np.array([along(one, step)[1] for step in np.eye(5)])
    differences = [
        along(one + step, one)[0] - along(one - step, one)[0] for step in 1e-4 * np.eye(5)
    ]
    np.testing.assert_allclose(forward, np.array(differences) / 2e-4, rtol=0.02, atol=1e-5)
    assert abs(forward).max(axis=1).min() > 0.01

    weights = np.array([1.0, -2.0, 0.5, 3.0])
    reverse = jax.jit(jax.grad(lambda scale: results(scale) @ weights))(one)
    np.testing.assert_allclose(reverse, forward @ weights, rtol=1e-8)


@pytest.mark.parametrize("radius", [0.3, 0.5])
def test_below_the_critical_radius_the_mean_kick_vanishes(radius):
    edges = np.linspace(-28e-6, 28e-6, 15)
    found = solve(400.0, radius, 1e-4, 5e-5 / radius, edges=edges, divergence_rad=3e-6)
    assert abs(found.probability @ (edges[1:] + edges[:-1]) / 2) < 0.1e-6
