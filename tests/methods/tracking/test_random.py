import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import kstest

from vrjax.methods.tracking import random as tracker_random

KEY = jax.random.key(0)


def test_the_generator_gives_its_published_words():
    _, words = tracker_random.draw(tuple(np.array([[1], [2], [3], [4]], np.uint32)), 5)
    assert np.ravel(words).tolist() == [641, 1573767, 3222811527, 3517856514, 836907274]


def test_directions_are_uniform():
    across, along = tracker_random.direction(jax.random.bits(KEY, (20_000,), jnp.uint32))
    np.testing.assert_allclose(np.hypot(across, along), 1, atol=1e-6)
    assert kstest(np.arctan2(across, along), "uniform", (-np.pi, 2 * np.pi)).statistic < 0.012


def test_the_words_of_neighbouring_particles_are_independent_even_from_a_seed_of_zeros():
    @jax.jit
    def words(seed):
        streams = tracker_random.start_streams(seed, jnp.arange(20_000, dtype=jnp.uint32))
        many = tracker_random.draw_many(streams, 6)[1]
        return tracker_random.uniform(many), tracker_random.normal(many[0])

    uniform, normal = map(np.asarray, words(np.zeros(tracker_random.SEED_WORDS, np.uint32)))
    assert kstest(uniform.ravel(), "uniform").statistic < 0.005
    assert kstest(normal, "norm").statistic < 0.012
    assert abs(np.corrcoef(np.r_[uniform[:, 1:], uniform[:, :-1]]) - np.eye(12)).max() < 0.03
