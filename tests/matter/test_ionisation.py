import jax
import numpy as np
import pytest

import vrjax
from vrjax.matter.ionisation import ionisation, mean_loss_gev_per_m

SILICON = vrjax.planar_potential("Si", "110")


def test_the_mean_is_bethes():
    fast, slow = (vrjax.Beam(momentum_gev=p) for p in (400.0, 0.44458))
    assert mean_loss_gev_per_m(SILICON, fast) == pytest.approx(0.562, rel=2e-3)
    # At 100 MeV, K·Z/A·ρ/β²·(ln(2mβ²γ²/I) − β²), which has no density effect.
    beta_squared = 1 - (938.272 / 1038.272) ** 2
    logarithm = np.log(1.022e6 * beta_squared / (1 - beta_squared) / 173) - beta_squared
    expected = 0.0307075 * 14 / 28.0855 * 2.329 * logarithm / beta_squared
    assert mean_loss_gev_per_m(SILICON, slow) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(("particle", "momentum"), [("proton", 3.0), ("Pb208", 2000.0)])
def test_the_draws_have_that_mean_and_bohrs_variance(particle, momentum):
    beam, count = vrjax.Beam(particle, momentum_gev=np.array([momentum])), 100_000
    law, random = ionisation(SILICON, beam), np.random.default_rng(0)
    path = np.full(count, 0.01)
    loss = jax.jit(type(law).draw)(
        law, path, path, random.random((2, 8, count)), random.standard_normal(count)
    )
    assert np.mean(loss) == pytest.approx(0.01 * mean_loss_gev_per_m(SILICON, beam)[0], rel=4e-3)
    bohr = 0.01 * law.scale_per_m * law.most * (1 - law.speed_squared / 2)
    assert np.var(loss) == pytest.approx(bohr[0], rel=0.05)
