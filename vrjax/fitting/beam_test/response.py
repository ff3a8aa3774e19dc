"""The crystal's deflection at every entry angle, from the solver at a few dozen of them.

As the entry angle t changes, the reflected peak stays at its deflection, while the channeled and
captured peaks move with t − bend. So each distribution is split in two, and each part is
interpolated in the frame in which it stands still. Both are kept as Fourier transforms over the
deflection, in which a shift is a phase.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline

from vrjax.beams.distribution import Beams, grid_for
from vrjax.fitting.beam_test.counts import Floats
from vrjax.methods.kinetic.chain import Course, follow_course
from vrjax.methods.kinetic.grid import Grid, rise
from vrjax.methods.kinetic.medium import find_medium
from vrjax.potentials.crystals import ThermalCrystal

# The rms of each beam that is solved for. It fills the gaps between the closest of them.
KNOT_WIDTH = 0.06
# This far from the planes, the crystal is amorphous.
REACH = 40.0


class Setup(NamedTuple):
    """What is known of a beam test."""

    crystal: ThermalCrystal
    pv_gev: float
    mass_gev: float
    length_m: float
    unit_rad: float


class Response(NamedTuple):
    """Exact at `origin`, and linear in the crystal's parameters about there."""

    origin: dict[str, Floats]  # the bend, and any of u and potential_scale
    knots: Floats  # the entry angles that were solved for
    spline: Floats  # (power, interval, knot): the weight of each knot between two of them
    spectra: Array  # (knot, part, wave number)
    slopes: dict[str, Array]

    def at(self, entry: Array, k: Array, values: dict[str, Array]) -> Array:
        """The transform of the deflection's density at each entry angle, along a new last axis."""
        spectra = self.spectra
        for name, slope in self.slopes.items():
            spectra += (values[name] - self.origin[name]) * slope
        bend, first_bend = values["bend"], self.origin["bend"]
        place = entry - (bend - first_bend) * _along(entry, first_bend)
        place = jnp.clip(place, self.knots[0], self.knots[-1])
        i = jnp.clip(jnp.searchsorted(self.knots, place) - 1, 0, self.knots.size - 2)
        weights = jnp.polyval(self.spline[:, i], (place - self.knots[i])[:, None])
        mixed = partial(jnp.tensordot, weights, axes=1, precision="highest")
        still, moving = jnp.unstack(mixed(spectra.real) + 1j * mixed(spectra.imag), axis=1)
        return still + moving * jnp.exp(-1j * (entry - bend)[:, None] * k[None])


def solve_response(
    setup: Setup,
    origin: dict[str, float],
    edges: Floats,
    refinement: float,
    report: Callable[[int, int], None],
) -> Response:
    """On the even `edges` of deflection. `report` hears how many of how many beams are done."""
    knots = _knots(origin["bend"], refinement)
    # Only the span matters to the grid, so any entry angle will do.
    length, bend = np.array([setup.length_m]), origin["bend"] * setup.unit_rad
    course = Course(length / bend, 1.2 * length, np.zeros(1), np.zeros(()), np.zeros(()))
    beams = Beams(np.array(setup.pv_gev), np.array(setup.mass_gev), course)
    grid = grid_for(setup.crystal, beams, refinement)._replace(single=True)

    point = {name: np.array(value, float) for name, value in origin.items()}
    program = _linearised.lower(grid, setup, point, knots[0], edges).compile()

    def solve(knot: float) -> tuple[Array, dict[str, Array]]:
        with jax.enable_x64():  # The setting belongs to a thread.
            return jax.device_get(program(setup, point, knot, edges))

    results = []
    # One beam is too small to share among cores, so each takes its own.
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        try:
            for result in pool.map(solve, knots):
                results.append(result)
                report(len(results), knots.size)
        finally:
            pool.shutdown(cancel_futures=True)
    spectra, slopes = jax.tree.map(lambda *rows: np.stack(rows), *results)
    return Response(point, knots, CubicSpline(knots, np.eye(knots.size)).c, spectra, slopes)


def _knots(bend: float, refinement: float) -> Floats:
    """Close where channeling begins and ends, and fairly close where reflection ends."""
    knots = [-REACH]
    while knots[-1] < bend + REACH:
        t = knots[-1]
        gap = min(max(1 / 8, 0.3 * (abs(t) - 1)), max(1 / 3, 0.25 * abs(t - bend)))
        knots.append(t + gap / refinement)
    return np.array(knots)


def _along(entry: Array, bend: Array | Floats) -> Array:
    """The share of a change in the bend by which a knot moves: 0 at the start, 1 at the end."""
    return rise(jnp.maximum(entry / bend, 0), 0, 1)


@partial(jax.jit, static_argnums=0)
def _linearised(
    grid: Grid, setup: Setup, origin: dict[str, Array], knot: Array, edges: Array
) -> tuple[Array, dict[str, Array]]:
    unit, step = setup.unit_rad, edges[1] - edges[0]
    deflection = (edges[1:] + edges[:-1]) / 2
    k = 2 * jnp.pi * jnp.fft.rfftfreq(deflection.size) / step

    def spectra(values: dict[str, Array]) -> tuple[Array, Array]:
        bend, length = values["bend"], jnp.atleast_1d(setup.length_m)
        entry = knot + (bend - origin["bend"]) * _along(knot, origin["bend"])
        crystal = eqx.tree_at(lambda c: c.u, setup.crystal, values.get("u", setup.crystal.u))
        scale = values.get("potential_scale", 1)
        medium = find_medium(crystal, setup.pv_gev, setup.mass_gev, scale)
        course = Course(length / (bend * unit), length, entry[None] * unit, KNOT_WIDTH * unit, 0.0)
        # The knots are further apart than the swings, which a telescope's error hides anyway.
        probability = follow_course(grid, medium, course, averaged=True).exit.between(edges * unit)

        gap = jnp.maximum(bend - entry, 2)
        moving = jax.nn.sigmoid((-gap / 2 - deflection) / jnp.maximum(gap / 10, 0.5))
        moving *= 1 - rise(jnp.maximum(jnp.maximum(-entry, entry - bend), 0), 1.5, 4)
        still, moved = jnp.fft.rfft(probability * jnp.stack([1 - moving, moving]))
        # Dividing by the bins' own transform leaves samples of the density.
        both = jnp.stack([still, moved * jnp.exp(1j * k * (entry - bend))])
        return (both / jnp.sinc(k * step / (2 * jnp.pi))[None],) * 2

    slopes, value = jax.jacfwd(spectra, has_aux=True)(origin)
    return value, slopes
