"""What a nearly parallel beam remembers of where it entered, as it nears the planes' direction.

A particle's reflection depends on where in a period it turns: on its *phase* ψ = 2π·E/curvature,
where E = a²/2 + U(x) − curvature·x. The outer array takes the beam at each w to be even in ψ, which
it is only once divergence and scattering have spread E by about the curvature.

The uneven part, the *ripple*, holds no probability at any w. Above the barriers ψ is constant and
w rises steadily, so the ripple's Fourier transform in both is known at any time. The equation is
linear, so the ripple is added to the window once, when the beam arrives there.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.methods.kinetic.grid import LEAVING, NEAR_BARRIERS, Grid, damped_wave, rise
from vrjax.methods.kinetic.orbits import Orbits
from vrjax.numerics.arguments import as_float
from vrjax.numerics.quadrature import gauss_legendre

_ARRIVAL = 1.5  # The |w| at which the beam neither leaves the window nor meets the barriers.
_LAST_TURN = (0, 0.5)  # A beam that arrives with less of a turn to go is not reflected yet.
_CLEAR = 0.75  # The |w| above which an orbit clears the barriers.
_RIM = (2.4, 2.9)  # The |w| over which the ripple fades, short of the window's end.
_LEAST_CURVATURE = 1e-3  # Below it no grid holds a ripple.
_BROAD = (0.1, 0.4)  # The variances over which a beam becomes too broad to arrive all at once.
_FIRST_BLOCKS = 32  # After so many, a beam that began at the window's rim has come in or left.
_NEARLY_ALL = 0.999  # of an orbit leaves at once, which keeps the logarithm of the rest finite
# A harmonic of the phase fades as the window ceases to hold it. In the angle, that is at about
# half of the π per spacing that a grid can show. In x, it is towards the last one that is kept.
_FINE_IN_ANGLE, _FINE_IN_X = (1.25, 1.9), (0.5, 1.1)
_POSITIONS_PER_HARMONIC = 4
_PATH_NODES = 3  # for the mean damping on the way, which is nearly a parabola in time


class Source(NamedTuple):
    """The Gaussian beam that enters a crystal. One that has crossed another has zeros."""

    angle: Array
    variance: Array
    excess: Array  # What the grid adds to the variance, since it holds nothing narrower.
    memory: Array  # 1, or 0 for the average over the phase


class Approach(NamedTuple):
    """All that the ripple depends on."""

    source: Source
    potential: Array  # U at each x
    curvature: Array
    damping: Array  # the rate at which collisions damp each wave number of the outer array
    faces: Orbits
    window: Orbits


class Ripple(NamedTuple):
    """It is shared between two blocks, so that no result jumps when the arrival moves on by one."""

    blocks: Array
    densities: Array  # for each of them, at each (x, angle) of the window

    def before(self, block: Array) -> Array:
        """What to add to the window before this block."""
        return jnp.sum((self.blocks == block)[:, None, None] * self.densities, axis=0)


def forgetting(source: Source, curvature: Array, profile: Array) -> Source:
    """An uneven bend moves the place where the beam turns. Its phase is then averaged over."""
    planes_to_cross = source.angle**2 / (2 * jnp.maximum(curvature, _LEAST_CURVATURE))
    phase_variance = (2 * jnp.pi * planes_to_cross) ** 2 * jnp.sum(profile**2)
    return source._replace(memory=source.memory * jnp.exp(-phase_variance / 2))


def find_ripple(grid: Grid, approach: Approach, duration: Array, count: Array) -> Ripple:
    """For a crystal of `count` blocks, each of this `duration`."""
    source, curvature = approach.source, jnp.maximum(approach.curvature, _LEAST_CURVATURE)
    source = source._replace(angle=jnp.minimum(source.angle, -NEAR_BARRIERS[0]))
    turn = jnp.maximum(curvature * duration, 1e-9)
    arrival = jnp.clip((-source.angle - _ARRIVAL) / turn, 0, count)
    blocks = jnp.floor(arrival) + jnp.arange(2, dtype=float)

    # It fades out where its assumptions end.
    shares = (1 - rise(arrival - blocks, 0, 1)) * rise((count - arrival) * turn, *_LAST_TURN)
    shares *= rise(source.angle, *NEAR_BARRIERS) * (1 - rise(source.variance, *_BROAD))
    density = partial(
        _density, grid, approach._replace(source=source, curvature=curvature), duration
    )
    return Ripple(blocks, shares[:, None, None] * jax.vmap(density)(blocks))


def _density(grid: Grid, approach: Approach, duration: Array, block: Array) -> Array:
    """What the window lacks before this block."""
    source, potential, curvature, *_, orbits = approach
    angle = grid.angle(grid.angles)
    true, gridded = _harmonics(grid, approach, block * duration)
    # What has been in the window from the start has a ripple already, that of the grid's beam.
    earlier = jnp.arange(_FIRST_BLOCKS, dtype=float)[:, None]
    left = rise(jnp.minimum(angle[None] - (block - earlier) * curvature * duration, 0), *LEAVING)
    # A product, by logarithms, whose derivative is a far smaller program.
    stayed = jnp.exp(jnp.sum(jnp.log1p(-_NEARLY_ALL * left) * (earlier <= block), axis=0))
    harmonics = orbits.sample(source.memory * true - stayed[None] * gridded)

    tilted = potential - curvature * as_float(grid.x)
    phase = 2 * jnp.pi / curvature * ((angle[None] ** 2 - source.angle**2) / 2 + tilted[:, None])
    waves = damped_wave(0, -_orders(grid)[:, None] * phase[None])
    density = 2 / grid.positions * jnp.sum((harmonics * waves).real, axis=0)
    density *= rise(jnp.minimum(orbits.w, 0), *NEAR_BARRIERS) * (1 - rise(orbits.w, *_RIM))
    # The grid leaves it a trace of probability, which is taken out.
    return density - orbits.spread(orbits.collect(density) * (abs(angle) > _CLEAR))


def _harmonics(grid: Grid, approach: Approach, time: Array) -> Array:
    """The amplitude of each exp(i·m·ψ) at each w, of the true beam and of the grid's.

    With κ = 2π·m/curvature, a kick δ at the angle a turns the component (m, k) by (κ·a + k)·δ.
    """
    (start, variance, excess, _), potential, curvature, damping, faces, _ = approach
    m = _orders(grid)
    kappa = 2 * jnp.pi * m / curvature
    k = as_float(2 * np.pi * np.fft.fftfreq(grid.angles, grid.spacing))[None]

    angle = grid.angle(faces.occupancy.size)
    shift = jax.vmap(partial(jnp.interp, start, angle))(faces.w - angle[None])
    w = start + shift + curvature * time - grid.angle(grid.angles)[0]
    phases = damped_wave(0, kappa * (potential - curvature * as_float(grid.x))[None])
    spectrum = jnp.dot(phases, damped_wave(0, w[:, None] * k), precision="highest")

    # The damping over k² changes only as ln k, and so can be carried past the array's end.
    nodes, weights = (as_float(v)[:, None, None] for v in gauss_legendre(_PATH_NODES))
    turns = abs(kappa[None] * (start + curvature * time * nodes) + k[None])
    known = grid.wave_number(grid.outer_angles)[1:]
    rate = jnp.sum(weights * turns**2 * jnp.interp(turns, known, damping[1:] / known**2), axis=0)
    blur = (kappa * start + k) ** 2 / 2
    spectrum *= jnp.exp(-time * rate - variance * blur) / grid.positions
    # Leave out what is too fine for the window, in the angle or in x.
    spectrum *= (1 - rise(kappa * grid.spacing, *_FINE_IN_ANGLE)) * (
        1 - rise(m / m.size, *_FINE_IN_X)
    )
    # The true beam is widened for the grid too, but at a constant ψ.
    widths = jnp.stack(jnp.broadcast_arrays(k**2 / 2, blur))
    return jnp.fft.ifft(spectrum[None] * jnp.exp(-excess * widths))


def _orders(grid: Grid) -> Array:
    """m, as a column."""
    return jnp.arange(1, grid.positions // _POSITIONS_PER_HARMONIC + 1, dtype=float)[:, None]
