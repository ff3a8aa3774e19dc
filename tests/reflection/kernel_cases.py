"""Potentials and forces that the tests of the kernel and of the table share."""

import jax
import jax.numpy as jnp
import numpy as np

import vrjax

SIZE = 512
CRYSTALS = [
    (material, plane, charge)
    for material in ("C", "Si", "Ge", "W")
    for plane in ("100", "110", "111")
    for charge in (1, -1)
]


def in_one_shape(function, potential, forces):
    """`function` in calls of one shape, so that it is compiled once."""
    rows = np.resize(forces, (-(-np.size(forces) // SIZE), SIZE))
    return np.concatenate([function(potential, row) for row in rows])[: np.size(forces)]


def reduced(potential, forces):
    return in_one_shape(vrjax.reduced_angle, potential, forces)


def slopes(potential, forces):
    """G′(F). At pv = 10 GeV the force is 1/R."""
    with np.errstate(divide="ignore"):
        radii = 1 / np.asarray(forces, dtype=float)
    found = in_one_shape(lambda p, r: vrjax.curvature_slope(p, 10.0, r), potential, radii)
    return found / (2 * np.sqrt(2 / 10e9))


def critical_force(potential):
    return 1 / float(vrjax.critical_radius(potential, 10.0))


def random_potential(seed):
    """Twelve harmonics, asymmetric, with from one to twelve wells."""
    rng = np.random.default_rng(seed)
    cosines, sines = 5 * rng.normal(size=(2, 12)) / np.arange(1, 13) ** rng.uniform(0, 2.5)
    return vrjax.FourierPotential(rng.uniform(0.5, 4), cosines, sines)


def around(points, count, seed=0):
    """Forces on both sides of `points`, from 1e-10 to 1e-1 of their value away."""
    rng = np.random.default_rng(seed)
    away = rng.choice([-1, 1], count) * 10 ** rng.uniform(-10, -1, count)
    return rng.choice(points, count) * (1 + away)


class Sawtooth(vrjax.Potential):
    """A user's class, with Python floats: V rises in a line over `rise`, then falls in one."""

    period: float
    depth: float
    rise: float

    def cusps(self):
        return [0.0, self.rise]

    def __call__(self, x):
        x = jnp.asarray(x) % self.period
        return self.depth * jnp.minimum(
            x / self.rise, (self.period - x) / (self.period - self.rise)
        )

    def closed_form(self, force):
        """The well is a triangle, and the mean of √depth over a triangle is 2/3 of the largest."""
        deepest = jax.nn.relu(self.depth - force * self.rise)
        width = self.rise + deepest / (self.depth / (self.period - self.rise) + force)
        return 2 / 3 * jnp.sqrt(deepest) * width / self.period
