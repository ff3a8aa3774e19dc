import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import vrjax
from vrjax.beams.track import rays_of
from vrjax.matter.collisions import densities
from vrjax.matter.medium import find_medium
from vrjax.matter.nuclear import nuclear_collisions
from vrjax.methods.tracking.plan import SWITCH, make_plan
from vrjax.methods.tracking.steps import _hard_collision
from vrjax.methods.tracking.tables import tabulate

CRYSTAL = vrjax.BentCrystal("Si", "110", length_m=1e-3, radius_m=1.0)


@jax.jit
def prepare(beam):
    medium = find_medium(CRYSTAL, beam)
    tables = tabulate(medium, 14)
    peaks = tuple(n.max() for n in tables.densities(jnp.arange(tables.force.size)))
    rays = rays_of(CRYSTAL, beam, vrjax.Particles(0.0, 0.0), True, np.inf, SWITCH)
    return tables, peaks, make_plan(medium, peaks, nuclear_collisions(CRYSTAL.lattice, beam), rays)


@pytest.mark.parametrize(("pv", "mass"), [(400.0, 0.938), (0.2, 0.938), (0.855, 0.000511)])
def test_soft_and_hard_collisions_add_up_to_the_whole_law(pv, mass):
    _, peaks, plan = jax.device_get(prepare(vrjax.Beam(pv_gev=pv, charge=1, mass_gev=mass)))
    logs = np.linspace(-30, 0, 3001)
    angle, rates = jax.jit(_hard_collision)(plan, np.exp(logs).astype(np.float32))
    for law, soft, rate in zip(plan.laws, plan.soft_variances, rates, strict=True):
        strength, screening, cutoff = map(float, law)

        def moment(log, a=screening**2, b=cutoff**2):
            return np.exp(2 * log) / (np.exp(log) + a) ** 2 / (1 + np.exp(log) / b) ** 2 / 2

        hard = np.trapezoid(np.exp(logs) * np.square(angle) * np.asarray(rate), logs) / 2
        whole = strength * quad(moment, -40, 40, limit=200)[0]
        assert soft + hard == pytest.approx(whole, rel=1e-3)
    assert np.max(plan.block * np.dot(peaks, rates)) < 1.001


def test_tables_hold_the_force_and_the_densities():
    tables, planes = prepare(vrjax.Beam(pv_gev=400.0, charge=1, mass_gev=0.938))[0], CRYSTAL.lattice
    x = np.arange(-20, 44) / 32
    node, period = tables.node(x), planes.period
    force = -jax.vmap(jax.grad(planes))(x * period) * period / (2 * 21.225)
    np.testing.assert_allclose(tables.force[node], force, rtol=1e-4, atol=1e-6)
    for found, density in zip(tables.densities(node), densities(planes), strict=True):
        np.testing.assert_allclose(found, density.relative(x * period), rtol=4e-3, atol=1e-9)
