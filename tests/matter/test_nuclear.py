import jax
import numpy as np
import pytest

import vrjax
from vrjax.matter.nuclear import nuclear_collisions

PROTONS = vrjax.Beam(momentum_gev=400.0)
collisions = jax.jit(nuclear_collisions)


@pytest.mark.parametrize(
    ("material", "inelastic_mm", "percent"),
    [
        ("C", 244.5, (16.4, 7.8, 7.0)),
        ("Si", 465.7, (25.3, 5.2, 4.7)),
        ("Ge", 268.3, (32.7, 3.4, 3.1)),
        ("W", 99.6, (37.9, 2.3, 2.1)),
    ],
)
def test_protons_have_xcolls_figures(material, inelastic_mm, percent):
    found = jax.device_get(collisions(vrjax.planar_potential(material, "110"), PROTONS))
    assert 1e3 / found.absorption == pytest.approx(inelastic_mm, rel=0.007)
    # Xcoll's total also counts wide Coulomb collisions, which are up to 0.3 % of it.
    np.testing.assert_allclose(100 * np.array(found[1:4]) / found.total, percent, 3e-3, 0.05)
    assert found.nucleon_slope == pytest.approx(11.9, abs=0.05)


def test_each_kind_has_its_share_and_its_spectrum():
    law = collisions(vrjax.planar_potential("Si", "110"), PROTONS)
    draws = np.random.default_rng(0).random((3, 400_000))
    absorbs, transfer, lost = jax.device_get(jax.jit(type(law).draw)(law, *draws))
    assert absorbs.mean() == pytest.approx(0.648, abs=0.003)
    elastic = transfer[~absorbs & (lost == 0)] ** 2
    assert elastic.mean() == pytest.approx((25.3 / 119.7 + 5.2 / 11.9) / 30.5, rel=0.03)
    ends = np.log([1 / (2 * 0.938272 * 400), 0.15])
    spectrum = np.quantile(np.log(lost[lost > 0]), [0, 0.5, 1])
    np.testing.assert_allclose(spectrum, [ends[0], ends.mean(), ends[1]], atol=0.06)


def test_leptons_have_none_and_ions_are_only_absorbed():
    beam = vrjax.Beam(charge=1, mass_gev=np.array([0.000511, 0.1057, 193.7]), momentum_gev=400.0)
    found = jax.device_get(collisions(vrjax.planar_potential("Si", "110"), beam))
    geometric = np.pi * (1.2e-15 * (28.0855 ** (1 / 3) + 208 ** (1 / 3) - 1)) ** 2 * 4.994e28
    np.testing.assert_allclose(found.total, [0, 0, geometric], rtol=1e-3)
    np.testing.assert_array_equal(found.total, found.absorption)
