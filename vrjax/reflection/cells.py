"""One period of any potential as a row of cells, each a convex or concave polynomial.

Subtracting F·x changes no curvature, so in each cell the tilted potential has at most one
extremum, whatever the force. That is all the kernels need to know about a potential's shape.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from vrjax.numerics import chebyshev
from vrjax.numerics.arguments import as_float, is_traced, nan_unless
from vrjax.numerics.guards import ratio, snap
from vrjax.numerics.polynomials import derivative, value
from vrjax.numerics.roots import falling_root
from vrjax.potentials.base import Potential, checked_potential, cusp_positions
from vrjax.reflection.knots import between, find_knots, resolution, sample


class Cell(NamedTuple):
    """V = Σ coefficients[k]·tᵏ at x = left + half_width·(t + 1), for −1 ≤ t ≤ 1."""

    left: Array
    half_width: Array
    coefficients: Array
    ends: Array  # Row 0 is V and its first three derivatives in t at t = −1, and row 1 at t = 1.
    concave: Array
    rim: Array  # The highest V at `left`. At a jump or a thin wall it is above the polynomial.
    rippled: Array  # Whether it is concave, and much less so somewhere than on both sides of that.


class Cells(NamedTuple):
    """The cells of one period, from left to right. Cell 0 holds the highest point of V.

    Each field of `row` has a fixed length. Past `count` it repeats the period, so a maximum over
    it needs no mask, and a sum does. Heights in `row` are measured from `datum`.
    """

    row: Cell
    count: Array  # type: ignore[assignment]
    period: Array
    datum: Array  # V at one point. An offset left in the polynomials would cost them digits.
    tolerance: Array  # Heights closer than this, in eV, are equal.
    highest: Array  # max V, from `datum`
    depth: Array  # max V − min V
    critical_force: Array  # max V′, infinite if V jumps upward
    smooth_top: Array  # Whether V leaves its highest value with zero slope.
    resolved: Array  # If not, the other fields mean nothing.

    @property
    def capacity(self) -> int:
        return self.row.left.shape[0]

    @property
    def distinct(self) -> Array:
        """Which entries of `row` are the cells of one period, and not repeats."""
        return (jnp.arange(self.capacity) < self.count) & self.resolved

    def cell(self, index: Array) -> Cell:
        """The cell at any `index`, counted cyclically, with `left` in the first period."""
        index = index % self.count
        return jax.tree.map(lambda field: field[index], self.row)

    def fraction_of(self, force: Array) -> Array:
        """A smooth map of the forces up to the critical one, finite or not, onto [0, 1]."""
        typical = self._typical_force
        return force * (1 + typical / self.critical_force) / (force + typical)

    def force_at(self, fraction: Array) -> Array:
        """The inverse of `fraction_of`."""
        typical = self._typical_force
        return typical * fraction / (1 - fraction + typical / self.critical_force)

    @property
    def _typical_force(self) -> Array:
        # A flat potential has no scale of its own, and any will do.
        return jnp.where(self.depth == 0, 1, 8 * self.depth / self.period)


class Tabulated(eqx.Module):
    """Something that was computed from the cells of a potential, and can stand in for it."""

    cells: Cells


def cut_into_cells(potential: Potential | Cells | Tabulated) -> Cells:
    """The cells of `potential`. If it cannot be resolved, raise, or under tracing say so.

    Cells pass through, so that a program which asks several questions can cut only once.
    """
    if isinstance(potential, Cells):
        return potential
    if isinstance(potential, Tabulated):
        return potential.cells
    cells = _cut(checked_potential(potential)._simplified())
    if not is_traced(cells) and not cells.resolved:
        raise ValueError(
            f"potential ({type(potential).__name__}) cannot be resolved into {cells.capacity} "
            "smooth convex or concave pieces. It must be finite, repeat with its positive "
            "`period`, and list in `cusps` every x at which V, V′ or V″ jumps. Fit noisy or very "
            "wiggly values with a FourierPotential."
        )
    return cells


@eqx.filter_jit
def _cut(potential: Potential) -> Cells:
    period = as_float(potential.period)
    cusps = cusp_positions(potential)
    cusped = cusps.size > 0
    cusps = jnp.sort(cusps % period) if cusped else jnp.zeros_like(period)[None]
    edges = jnp.append(cusps, cusps[0] + period)

    frozen, frozen_edges = _without_derivatives((potential, edges))
    datum, noise, rounding, periodic = _survey(frozen, frozen_edges)
    knots = find_knots(frozen, frozen_edges, cusped, noise)
    count = jnp.maximum(knots.used, 1)
    index = jnp.arange(potential._cell_capacity) % count

    # The knots keep their fractions of each stretch, so they move with the cusps and the period.
    stretch, ends = knots.stretch[index], knots.ends[index]
    pairs = jnp.stack([edges[stretch], edges[stretch + 1]], axis=-1) + knots.origin * period
    left, right = between(pairs, ends).T
    series = chebyshev.interpolate(sample(potential, pairs, ends, cusped) - datum)
    # Without its rounding noise, a flat or parabolic cell is exactly that.
    series = snap(series, rounding)
    coefficients, at_ends = chebyshev.to_powers(series), chebyshev.at_ends(series, 3)

    tolerance = 5 * noise
    arriving = at_ends[(index - 1) % count, 1, 0]
    rim = at_ends[:, 0, 0]
    for other in [arriving, potential(left).astype(rim.dtype) - datum] if cusped else []:
        rim = jnp.where(other > rim + tolerance, other, rim)
    concave = coefficients[:, 0] > (at_ends[:, 0, 0] + at_ends[:, 1, 0]) / 2 + rounding
    row = Cell(
        left, (right - left) / 2, coefficients, at_ends, concave, rim, concave & _dips(series)
    )

    peaks, troughs, leaves_level = _extremes(row, tolerance)
    summit = jnp.argmax(peaks)
    highest = peaks[summit]
    jumps_up = jnp.any(rim > arriving + 20 * tolerance)
    resolved = (knots.used > 0) & periodic

    order = summit + jnp.arange(index.size)
    row = jax.tree.map(lambda field: field[order % count], row)
    return Cells(
        row=row._replace(left=row.left + period * (order // count).astype(period.dtype)),
        count=count,
        period=period,
        datum=datum,
        tolerance=tolerance,
        highest=highest,
        depth=nan_unless(resolved, highest - troughs.min()),
        critical_force=nan_unless(
            resolved, jnp.where(jumps_up, jnp.inf, steepest_slopes(row).max())
        ),
        smooth_top=jnp.any(leaves_level & (peaks >= highest - tolerance)),
        resolved=resolved,
    )


def _without_derivatives(tree: Any) -> Any:
    return jax.tree.map(lambda x: lax.stop_gradient(x) if eqx.is_array(x) else x, tree)


def _survey(potential: Potential, edges: Array) -> tuple[Array, Array, Array, Array]:
    """A typical V, the error allowed in a cell, the rounding in V, and whether V is periodic."""
    period = edges[-1] - edges[0]
    x = edges[0] + period * (jnp.arange(128, dtype=edges.dtype) / 64 + 0.00731)
    first, second = potential(x).astype(x.dtype).reshape(2, -1)
    # A narrow barrier can slip between the samples, but not between its own cusps.
    values = jnp.append(first, potential((edges[1:] + edges[:-1]) / 2).astype(x.dtype))
    depth = jnp.ptp(values)
    rounding = 2 * jnp.finfo(x.dtype).eps * jnp.maximum(abs(values).max(), depth)
    noise = jnp.maximum(resolution(x.dtype).error * depth, 4 * rounding)
    periodic = (period > 0) & (abs(second - first).max() <= 1e3 * noise)
    return first.mean(), noise, rounding, periodic


def _dips(series: Array) -> Array:
    """Whether |V″| has a marked minimum inside each cell."""
    curvature = abs(chebyshev.evaluate(lax.stop_gradient(series), chebyshev.points(15), 2))
    sides = jnp.minimum(lax.cummax(curvature, 1), lax.cummax(curvature, 1, reverse=True))
    return jnp.any(curvature < 0.75 * sides, axis=1)


def crest(coefficients: Array, tilt: Array, known: Array | None = None) -> Array:
    """The t at which a concave polynomial minus tilt·t is highest in [−1, 1]."""
    slopes = derivative(coefficients)
    even, odd = slopes[0::2].sum(0), slopes[1::2].sum(0)
    first, last = even - odd, even + odd
    inside = (tilt < first) & (tilt > last)
    start = jnp.clip(2 * ratio(first - tilt, first - last) - 1, -1, 1)
    one = jnp.ones_like(start)
    bracket = jnp.where(inside, -one, one), one
    top = falling_root(slopes, tilt, jnp.zeros_like(one), start, *bracket, known)
    return jnp.where(inside, top, jnp.where(tilt < first, 1, -1))


def _extremes(row: Cell, tolerance: Array) -> tuple[Array, Array, Array]:
    """Each cell's highest and lowest V, and whether V falls from the highest with zero slope."""
    heights, polynomials = row.ends[:, :, 0].T, row.coefficients.T
    t = crest(jnp.where(row.concave[None], polynomials, -polynomials), jnp.zeros_like(row.rim))
    extreme = value(polynomials, t)
    peaks = jnp.where(row.concave & (extreme > row.rim), extreme, row.rim)
    troughs = jnp.where(row.concave, jnp.minimum(*heights), extreme)
    level = row.ends[:, 0, 1] >= -(len(polynomials) ** 2) * tolerance
    falls = (extreme >= peaks - tolerance) & (extreme > heights[1] + tolerance)
    return peaks, troughs, row.concave & level & falls


def steepest_slopes(row: Cell) -> Array:
    """Each cell's largest V′: at the left end if it is concave, else at the right."""
    _, slope, second, third = jnp.where(row.concave[:, None], row.ends[:, 0], row.ends[:, 1]).T
    # An inflection moves with the parameters and its knot does not: follow it, to second order.
    at_inflection = abs(second) < -10 * resolution(slope.dtype).error ** 0.5 * third
    slope = slope + jnp.where(at_inflection, ratio(second**2, -2 * third), 0)
    return slope / row.half_width
