import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, PartitionSpec

import vrjax
from experiments.benchmark.baseline import ScipySeries
from tests.reflection.kernel_cases import Sawtooth, critical_force, random_potential, reduced
from vrjax.reflection.cells import cut_into_cells
from vrjax.reflection.singular import singular_forces

SILICON = vrjax.planar_potential("Si", "110")
# Several wells, no symmetry. The parameters are pv, R, the period and six amplitudes.
START = np.array([400.0, 10.0, 2.0, 6.0, -3.0, 2.0, 1.0, 2.5, -1.5])


def angle(parameters):
    pv, radius, period = parameters[:3]
    potential = vrjax.FourierPotential(period, parameters[3:6], parameters[6:])
    return 1e6 * vrjax.mean_angle(potential, pv, radius)


def scipy_angle(parameters):
    pv, radius, period = parameters[:3]
    series = ScipySeries(period, parameters[3:6], parameters[6:])
    return 1e6 * np.sqrt(8e-9 / pv) * series.reduced_angle(0.1 * pv / radius, 1e-13)


def differences(function, point, step):
    """Central differences of fourth order, one row for each parameter."""
    return np.array(
        [
            (
                8 * (function(point + h) - function(point - h))
                - function(point + 2 * h)
                + function(point - 2 * h)
            )
            / (12 * h.sum())
            for h in np.diag(step * point)
        ]
    )


@pytest.fixture(scope="module")
def gradient_and_hessian():
    """Reverse mode for the gradient, and forward mode over it for the Hessian."""
    return jax.jit(jax.jacfwd(lambda p: (jax.grad(angle)(p),) * 2, has_aux=True))


@pytest.mark.optimised
@pytest.mark.parametrize("radius", [1000.0, 10.0, 1.6])
def test_gradient_and_hessian_in_every_parameter(gradient_and_hessian, radius):
    point = np.r_[START[0], radius, START[2:]]
    hessian, gradient = gradient_and_hessian(point)
    np.testing.assert_allclose(gradient, differences(scipy_angle, point, 1e-3), rtol=1e-6)
    expected = differences(lambda p: gradient_and_hessian(p)[1], point, 1e-3)
    scale = np.outer(point, point)
    np.testing.assert_allclose(hessian * scale, expected * scale, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(hessian, hessian.T, rtol=1e-5, atol=1e-6)


@pytest.mark.optimised
def test_the_gradient_alone_is_the_one_that_comes_with_the_hessian(gradient_and_hessian):
    # Alone, it has a sweep of its own. The rows differ in their numbers of cells and of wells.
    rng = np.random.default_rng(0)
    amplitudes = [START[3:], [6, -5, 0.5, 0, 0, 0], [4, 0, 0, 0, 0, 0], *rng.normal(0, 3, (3, 6))]
    radii = [np.inf, 1e6, 1000.0, 10.0, 3.0, 1.6, 0.02]
    points = np.array([np.r_[400.0, radius, 2.0, row] for row in amplitudes for radius in radii])
    found = jax.jit(jax.grad(lambda points: jax.vmap(angle)(points) @ np.arange(1, 43)))(points)
    expected = np.array([gradient_and_hessian(point)[1] for point in points])
    np.testing.assert_allclose(found / np.arange(1, 43)[:, None], expected, rtol=1e-8, atol=1e-9)


@pytest.mark.optimised
def test_second_derivatives_in_a_straight_crystal_with_twin_tops(gradient_and_hessian):
    def cosine_part(cosines):
        hessian, gradient = gradient_and_hessian(np.r_[400.0, np.inf, 2.0, cosines, np.zeros(3)])
        return hessian[3:6, 3:6], gradient[3:6]

    cosines = np.array([6.0, -5.0, 0.5])
    expected = differences(lambda c: cosine_part(c)[1], cosines, 1e-3)
    np.testing.assert_allclose(cosine_part(cosines)[0], expected, rtol=1e-5)


@pytest.mark.optimised
def test_derivatives_are_zero_below_the_critical_radius(gradient_and_hessian):
    hessian, gradient = gradient_and_hessian(np.r_[START[0], 0.02, START[2:]])
    assert np.all(gradient == 0)
    assert np.all(hessian == 0)


@pytest.mark.optimised
def test_forward_mode_under_vmap_over_crystals_straight_ones_too():
    radius = np.array([10.0, np.inf])

    def angles(u, charge):
        return vrjax.mean_angle(
            vrjax.planar_potential("Si", "111", u=u, charge=charge), 400, radius
        )

    def expected(u, charge):
        crystal = vrjax.planar_potential("Si", "111", u=float(u[0]), charge=charge)
        series = ScipySeries(crystal.period, crystal.cosines)
        return np.sqrt(2e-11) * np.array([series.reduced_angle(f, 1e-13) for f in 40 / radius])

    us, charges = np.array([0.075, 0.03, 0.075]), np.array([1.0, 1.0, -1.0])
    found = jax.jit(jax.vmap(jax.jacfwd(angles)))(us, charges)
    for row, u, charge in zip(found, us, charges, strict=True):
        slope = differences(lambda u, q=charge: expected(u, q), np.array([u]), 1e-2)[0]
        np.testing.assert_allclose(row, slope, rtol=1e-6)


def test_moving_cusps_to_second_order_in_reverse_mode():
    def second_order(function):
        def of_vector(p):
            return function(Sawtooth(*p[:3]), p[3])

        return jax.jit(jax.grad(lambda p: jax.grad(of_vector)(p) @ jnp.arange(1.0, 5.0)))

    kernel, exact = second_order(vrjax.reduced_angle), second_order(Sawtooth.closed_form)
    for force in (0.0, 3.0):
        point = jnp.array([2.0, 9.0, 0.5, force])
        np.testing.assert_allclose(kernel(point), exact(point), rtol=1e-7)


def test_a_smooth_top_has_infinite_slope_only_in_the_force():
    gradient = jax.jit(jax.grad(vrjax.reduced_angle, argnums=(0, 1)))
    by_parameter, by_force = gradient(vrjax.FourierPotential(1.0, [4.0]), 0.0)
    assert by_force == -np.inf
    # G(0) = (2/π)·√(2c) for V = c·cos(2πx/d).
    assert by_parameter.cosines[0] == pytest.approx(np.sqrt(0.5) / np.pi, rel=1e-9)
    assert by_parameter.period == pytest.approx(0, abs=1e-9)


def test_critical_radius_and_depth_to_second_order():
    # For V = a·cos(2πx) + b·sin(2πx) the extremes move as the ratio of a to b changes.
    def scales(p):
        potential = vrjax.FourierPotential(1.0, p[:1], p[1:])
        return jnp.array([vrjax.well_depth(potential), 1 / vrjax.critical_radius(potential, 10.0)])

    def exact(p):
        return jnp.hypot(*p) * jnp.array([2, 2 * np.pi])

    point = jnp.array([4.0, 0.0])
    found = jax.jit(jax.jacfwd(jax.jacfwd(scales)))(point)
    np.testing.assert_allclose(found, jax.hessian(exact)(point), atol=1e-7)


def test_radius_for_angle_inverts_the_mean_angle_and_its_slope():
    potential = random_potential(3)
    forces = critical_force(potential) * np.r_[np.geomspace(1e-6, 0.1, 6), 0.3, 0.6, 0.999]
    series = ScipySeries(potential.period, potential.cosines, potential.sines)
    scale = np.sqrt(8e-10)
    angles = np.r_[reduced(potential, np.r_[forces, 0.0]) * scale, 1.0]

    @jax.jit
    def radii(angles):
        inverse = lambda a: vrjax.radius_for_angle(potential, 10.0, a)  # noqa: E731
        return jax.jvp(inverse, (angles,), (jnp.ones_like(angles),))

    found, slope = radii(angles)
    np.testing.assert_allclose(found, np.r_[1 / forces, np.inf, np.nan], rtol=1e-8)
    by_radius = differences(lambda r: series.reduced_angle(1 / r[0], 1e-13), 1 / forces[6:7], 1e-4)
    assert slope[6] == pytest.approx(1 / (scale * by_radius[0]), rel=1e-6)


def test_a_gradient_outside_jit_keeps_only_a_few_numbers_for_each_point():
    crystal, force = vrjax.planar_potential("Si", "110"), np.linspace(1, 50, 100_000)
    kept = jax.eval_shape(lambda c: jax.vjp(lambda c: vrjax.reduced_angle(c, force), c)[1], crystal)
    assert sum(x.size for x in jax.tree.leaves(kept)) < 20 * force.size


class Cliff(vrjax.Potential):
    """V is 0 over `width`, then rises in a line to `height`, from which it drops."""

    period: float
    height: float
    width: float

    def cusps(self):
        return [0.0, self.width]

    def __call__(self, x):
        return self.height * jax.nn.relu(x % self.period - self.width) / (self.period - self.width)

    def closed_form(self, force):
        slope = self.height / (self.period - self.width) - force
        at_foot = slope * (self.period - self.width)
        at_shore = jax.nn.relu(at_foot - force * self.width)
        flat = (at_foot**1.5 - at_shore**1.5) / force
        return 2 / 3 * (at_foot**1.5 / slope + flat) / self.period


def test_value_and_gradient_at_a_jump_inside_shard_map():
    mesh = jax.make_mesh((1,), ("points",), (AxisType.Auto,), devices=jax.devices()[:1])
    split = PartitionSpec("points")
    sharded = jax.shard_map(
        vrjax.reduced_angle, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split
    )

    def results(function):
        def weighted(parameters, forces):
            return function(Cliff(*parameters), forces) @ jnp.arange(1.0, 4.0)

        both = jax.jit(jax.value_and_grad(weighted, (0, 1)))
        return np.hstack(jax.tree.leaves(both(np.array([2, 9, 1.2]), np.array([0.5, 3, 8]))))

    np.testing.assert_allclose(results(sharded), results(Cliff.closed_form), rtol=1e-8)


@pytest.mark.parametrize("x64", [True, False])
def test_every_function_keeps_the_precision_under_strict_promotion(x64):
    def everything(potential, pv, radius):
        table, beam = vrjax.tabulate(potential), (pv, radius)
        angle = vrjax.mean_angle(table, *beam)
        inverse = vrjax.radius_for_angle(potential, pv, angle)
        slopes = vrjax.k_factor(potential, *beam) + vrjax.curvature_slope(table, *beam)
        scales = vrjax.critical_radius(potential, pv) * vrjax.critical_angle(potential, pv)
        return slopes + inverse, scales, singular_forces(cut_into_cells(potential))

    with (
        jax.enable_x64(x64),
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
    ):
        beam = jnp.ones((3, 1)), jnp.ones(4)
        shapes = jax.eval_shape(everything, vrjax.TwoWell(20.0, 5.0, 2.0, 1.0), *beam)
        gradient = jax.eval_shape(jax.jacrev(vrjax.mean_angle), SILICON, *beam)
    assert shapes[0].shape == (3, 4)
    dtypes = {leaf.dtype for leaf in jax.tree.leaves((shapes, gradient))}
    assert dtypes == {np.dtype("float64" if x64 else "float32")}
