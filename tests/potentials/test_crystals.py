"""Crystals against sums of their atoms in real space, and against published figures."""

import chex
import equinox as eqx
import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import integrate, special

from vrjax import planar_potential, screening_function
from vrjax.potentials.base import cusp_positions
from vrjax.potentials.crystals import at_rest
from vrjax.potentials.lattices import ELEMENTS, thermal_amplitude
from vrjax.potentials.names import MATERIALS, MODELS

BOHR, E2 = 0.529177210903, 14.3996454784
TURNS = np.array([0, 0.003, 0.05, 0.125, 0.13, 0.31, 0.5, 0.8, -1.4, 2.06])
evaluate = jax.jit(lambda potential, x: potential(x))


def one_plane(crystal, x):
    """Z·∫ g(r) dr from |x| to infinity, in Å."""
    a, b, x = crystal.atom.a, crystal.atom.b, np.abs(x)[..., None]
    z = 2 * np.pi * x / np.sqrt(b)
    if crystal.model == "lobato":
        terms = np.pi * BOHR * a / np.sqrt(b) * (3 + z) / 2 * np.exp(-z)
    elif crystal.model == "doyle-turner":
        terms = 2 * np.sqrt(np.pi) * BOHR * a / np.sqrt(b) * np.exp(-(z**2))
    elif crystal.model == "doyle-turner-xray":
        terms = a * np.sqrt(b) / (2 * np.pi) * (np.exp(-(z**2)) / np.pi**0.5 - z * special.erfc(z))
    else:
        decay = b / crystal.atom.screening_radius
        terms = crystal.atom.atomic_number * a / decay * np.exp(-decay * x)
    return terms.sum(-1)


def sum_of_planes(crystal, x, density, positions):
    """V at rest, but for a constant."""
    planes = np.add.outer(np.arange(-40, 41), positions).ravel() * crystal.period
    per_area = density * crystal.period / len(positions)
    return 2 * np.pi * E2 * per_area * one_plane(crystal, np.subtract.outer(x, planes)).sum(-1)


def smeared(crystal, x, density, positions):
    """`sum_of_planes` averaged over the vibrations, on panels that end at every plane."""
    d, u = crystal.period, crystal.u
    planes = np.add.outer(np.arange(-4, 5), positions).ravel() * d
    graded = np.add.outer(planes, [-1e-2, -1e-3, 0, 1e-3, 1e-2]).ravel()
    edges = np.union1d(x + u * np.arange(-9, 10), graded[abs(graded - x) < 9 * u])
    nodes, weights = special.roots_legendre(20)
    half = np.diff(edges)[:, None] / 2
    y = edges[:-1, None] + half * (nodes + 1)
    gaussian = np.exp(-(((y - x) / u) ** 2) / 2) / (np.sqrt(2 * np.pi) * u)
    return np.sum(half * weights * gaussian * sum_of_planes(crystal, y, density, positions))


each_crystal = pytest.mark.parametrize(
    ("material", "plane", "model", "period", "density", "positions"),
    [
        ("C", 100, "lobato", 3.567 / 4, 8 / 3.567**3, [0]),
        ("Ge", 111, "lobato", 5.658 / 3**0.5, 8 / 5.658**3, [-1 / 8, 1 / 8]),
        ("W", 110, "lobato", 3.165 / 2**0.5, 2 / 3.165**3, [0]),
        ("Si", 110, "doyle-turner", 5.431 / 8**0.5, 8 / 5.431**3, [0]),
        ("W", 111, "doyle-turner-xray", 3.165 / 12**0.5, 2 / 3.165**3, [0]),
        ("W", 100, "moliere", 3.165 / 2, 2 / 3.165**3, [0]),
        ("Si", 111, "moliere-modified", 5.431 / 3**0.5, 8 / 5.431**3, [-1 / 8, 1 / 8]),
    ],
)


def assert_same_shape(values, expected, tolerance):
    assert np.ptp(np.asarray(values) - expected) < tolerance * np.ptp(expected)


@each_crystal
def test_series_is_the_smeared_sum_of_planes(material, plane, model, period, density, positions):
    crystal = planar_potential(material, plane, model=model, charge=-2)
    assert crystal.period == pytest.approx(period, rel=1e-15)
    expected = [-2 * smeared(crystal, x, density, positions) for x in TURNS * period]
    assert_same_shape(evaluate(crystal, TURNS * period), expected, 1e-12)


@each_crystal
def test_crystal_at_rest_is_the_sum_of_planes(material, plane, model, period, density, positions):
    crystal = planar_potential(material, plane, model=model, charge=-2, u=0)
    expected = -2 * sum_of_planes(crystal, TURNS * period, density, positions)
    assert_same_shape(evaluate(crystal, TURNS * period), expected, 1e-12)
    np.testing.assert_allclose(cusp_positions(crystal), np.sort(np.mod(positions, 1)) * period)


@pytest.mark.parametrize("model", MODELS[:4])
def test_series_tends_to_the_crystal_at_rest_with_the_same_mean(model):
    # Away from the planes the difference is a series in u², whose first term is cancelled here.
    x = np.linspace(0.4, 1.5, TURNS.size)
    near = planar_potential("Si", 110, model=model, u=1e-3)
    far = eqx.tree_at(lambda p: p.u, near, np.array(2e-3))
    still = evaluate(at_rest(near), x)
    limit = (4 * evaluate(near, x) - evaluate(far, x)) / 3
    np.testing.assert_allclose(limit, still, rtol=0, atol=1e-7)


def test_cancelling_terms_of_diamond_leave_no_noise():
    values = evaluate(planar_potential("C", 100, charge=-2, u=0), 0.3 + 1e-9 * np.arange(10))
    assert np.abs(np.diff(np.asarray(values), 2)).max() < 3e-14


def test_silicon_110_has_its_known_depth_and_force_in_every_model():
    x = np.linspace(0, 5.431 / 32**0.5, 4001)
    profile = jax.jit(jax.vmap(jax.value_and_grad(lambda x, p: p(x)), (0, None)))
    values, slopes = np.asarray(profile(x, planar_potential("Si", "110")))
    assert np.ptp(values) == pytest.approx(21.225, abs=5e-4)
    assert np.abs(slopes).max() == pytest.approx(56.222, abs=5e-4)
    ends = np.resize(x[[0, -1]], TURNS.size)
    depths = [
        np.ptp(np.asarray(evaluate(planar_potential("Si", 110, model=m), ends))) for m in MODELS
    ]
    # The paper finds the models alike, but for Molière's with its original, too large, radius.
    np.testing.assert_allclose(np.delete(depths, 3), 21.225, rtol=0.03)
    assert depths[3] > 1.03 * 21.225


@pytest.mark.parametrize("u", [0.075, 0.015])
def test_series_is_long_enough(u):
    crystal = planar_potential("W", 110, u=u)
    longer = eqx.tree_at(lambda p: p.u, planar_potential("W", 110, u=0.01), crystal.u)
    cosines = np.asarray(jax.jit(lambda p: p.cosines)(longer))
    assert crystal.harmonics % 32 == 0
    assert 0 < cosines[crystal.harmonics :].sum() < 1e-15 * 2 * cosines[::2].sum()


def test_traced_arguments_give_the_same_crystal_or_nan():
    def top(u, lattice_constant, charge):
        return planar_potential("Si", 110, u=u, lattice_constant=lattice_constant, charge=charge)(0)

    good = [(0.075, 5.431, 1), (0.015, 6.7, -1)]
    bad = [(0.005, 5.431, 1), (0, 5.431, 1), (-0.1, 5.431, 1), (0.015, 12, 1), (0.075, 5.431, 0)]
    values = np.asarray(jax.jit(jax.vmap(top))(*np.transpose(good + bad)))
    expected = [
        evaluate(planar_potential("Si", 110, u=u, lattice_constant=a, charge=z), 0)
        for u, a, z in good
    ]
    np.testing.assert_allclose(values[:2], expected, rtol=1e-14)
    assert np.isnan(values[2:]).all()


@pytest.mark.parametrize(
    ("model", "u"), [("lobato", 0.075), ("lobato", 0), ("doyle-turner-xray", 0), ("moliere", 0.075)]
)
def test_derivatives_in_every_leaf(model, u):
    point, rebuild = ravel_pytree(planar_potential("Si", 111, model=model, u=u))
    point = np.asarray(point)

    @jax.jit
    def expansion(leaves, direction):
        both = jax.value_and_grad(lambda p: rebuild(p)(0.5))
        return jax.jvp(both, (leaves,), (direction,))

    for step in np.diag(point):
        (_, gradient), (slope, curvature) = jax.device_get(expansion(point, step))
        above, below = (jax.device_get(expansion(point + h * step, step)[0]) for h in (1e-5, -1e-5))
        assert gradient @ step == pytest.approx(slope, rel=1e-11, abs=1e-12)
        assert slope == pytest.approx((above[0] - below[0]) / 2e-5, rel=1e-7, abs=1e-8)
        expected = (above[1] - below[1]) / 2e-5
        np.testing.assert_allclose(curvature * point, expected * point, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("material", "u"), [("C", None), ("C", 0), ("W", 0)])
def test_float32(material, u):
    expected = np.asarray(evaluate(planar_potential(material, 110, u=u), TURNS))
    with jax.enable_x64(False):
        crystal = planar_potential(material, 110, u=u)
        values = evaluate(crystal, TURNS)
    chex.assert_type(values, np.float32)
    assert_same_shape(values, expected, 1e-4)


@pytest.mark.parametrize("arguments", [{}, {"u": 0}, {"temperature_k": 77, "model": "moliere"}])
def test_building_needs_no_device(arguments):
    with jax.transfer_guard("disallow_explicit"), jax.enable_x64(False):
        crystal = planar_potential("Si", 111, **arguments)
    for leaf in jax.tree.leaves(crystal):
        assert isinstance(leaf, np.ndarray | np.generic)
        assert leaf.dtype == np.float64


def test_at_rest_under_tracing():
    still = jax.jit(lambda u: at_rest(planar_potential("Si", 111, u=u, charge=-1)))(0.075)
    chex.assert_trees_all_close(still, planar_potential("Si", 111, u=0, charge=-1))
    np.testing.assert_allclose(cusp_positions(still), np.array([1, 7]) / 8 * 5.431 / 3**0.5)


@pytest.mark.parametrize("material", MATERIALS)
def test_debye_law(material):
    element = ELEMENTS[material]
    theta = element.debye_temperature
    for t in (1e-3, 4, 20, 77, 300, 3000):
        end = min(theta / t, 200)
        integral = integrate.quad(lambda y: y / np.expm1(y), 0, end, epsabs=0, epsrel=1e-13)[0]
        square = 145.526 * t / (element.mass * theta**2) * (t / theta * integral + theta / (4 * t))
        assert planar_potential(material, 110, temperature_k=t).u ** 2 == pytest.approx(
            square, rel=1e-13, abs=0
        )
    room = planar_potential(material, 110, temperature_k=300).u
    assert room == pytest.approx(planar_potential(material, 110).u, rel=2e-5)


def test_traced_temperature_down_to_zero():
    def amplitude(t):
        crystal = planar_potential("Si", 110, temperature_k=t)
        return crystal.u, crystal.cosines

    both = jax.jit(jax.vmap(jax.value_and_grad(amplitude, has_aux=True)))
    (u, cosines), slope = jax.device_get(both(np.array([0.0, 77.0, -1.0])))
    assert u[0] == pytest.approx(np.sqrt(145.526 / (4 * 28.0855 * 548.84)), rel=1e-14)
    assert u[1] == pytest.approx(0.05162, abs=5e-6)
    above, below = (thermal_amplitude(ELEMENTS["Si"], t) for t in (77.01, 76.99))
    np.testing.assert_allclose(slope, [0, (above - below) / 0.02, np.nan], rtol=1e-7)
    np.testing.assert_array_equal(np.isfinite(cosines).all(1), [True, True, False])


@pytest.mark.parametrize(
    ("model", "at_nucleus"), list(zip(MODELS, [1, 0, 12.8569 / 14, 1, 1], strict=True))
)
def test_screening_function_is_the_slope_of_a_plane(model, at_nucleus):
    r = np.array([0, 0.01, 0.1, 0.5, 2])
    g = np.asarray(jax.jit(lambda r: screening_function("Si", r, model=model))(r))
    crystal = planar_potential("Si", 110, model=model)
    slope = (one_plane(crystal, r - 1e-6) - one_plane(crystal, r + 1e-6)) / 2e-6
    assert g[0] == pytest.approx(at_nucleus, abs=1e-9)
    np.testing.assert_allclose(14 * g[1:], slope[1:], rtol=1e-7)


def test_every_lobato_atom_is_neutral():
    at_nucleus = jax.jit(lambda r: [screening_function(m, r) for m in MATERIALS])(0.0)
    np.testing.assert_allclose(at_nucleus, 1, rtol=1e-9)


def test_screening_radii():
    for model, radius in (("moliere", 0.194), ("moliere-modified", 0.179)):
        atom = planar_potential("Si", 110, model=model).atom
        assert atom.screening_radius == pytest.approx(radius, abs=5e-4)
    g = screening_function("W", 0.5, model="moliere", screening_radius=0.25)
    assert g == pytest.approx(0.1 * np.exp(-12) + 0.55 * np.exp(-2.4) + 0.35 * np.exp(-0.6))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"charge": 0}, "neutral"),
        ({"u": -0.1}, "u must be finite and not negative"),
        ({"u": 1e-6}, "u=0"),
        ({"u": [0.05, 0.06]}, "vmap"),
        ({"u": 0.05, "temperature_k": 77}, "Give one"),
        ({"temperature_k": -20}, "temperature_k"),
        ({"lattice_constant": 0}, "lattice_constant"),
        ({"model": "doyle-turner"}, "no coefficients for W"),
        ({"screening_radius": 0.2}, "has no screening_radius"),
        ({"model": "moliere", "screening_radius": -1}, "screening_radius must be positive"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        planar_potential("W", 110, **arguments)


def test_negative_distance_is_refused():
    with pytest.raises(ValueError, match="r must be"):
        screening_function("Si", -1)
