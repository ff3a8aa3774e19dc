import jax
import mpmath
import numpy as np

from vrjax.numerics.zeta import zeta_half

OFFSETS = np.geomspace(1e-12, 1e12, 49)


def test_values_match_mpmath():
    expected = [float(mpmath.zeta(0.5, a)) for a in OFFSETS]
    np.testing.assert_allclose(zeta_half(OFFSETS), expected, rtol=1e-14, atol=1e-13)


def test_slope_is_the_zeta_function_at_three_halves():
    expected = [-0.5 * float(mpmath.zeta(1.5, a)) for a in OFFSETS]
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(zeta_half)))(OFFSETS), expected, 1e-12)


def test_step_scales_the_function_down_to_zero():
    np.testing.assert_allclose(zeta_half(OFFSETS, 4.0), 2 * zeta_half(OFFSETS / 4), rtol=1e-14)
    np.testing.assert_allclose(zeta_half(OFFSETS, 0.0), -2 * np.sqrt(OFFSETS), rtol=1e-15)
