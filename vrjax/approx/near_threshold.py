"""Where a well splits or vanishes, and how the angle goes to zero there."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from vrjax.approx.ranges import float_beam, require
from vrjax.numerics.arguments import as_float
from vrjax.numerics.guards import ratio
from vrjax.potentials.base import Potential, cusp_positions, phase
from vrjax.reflection import singular
from vrjax.reflection.beam import angle_per_reduced, centrifugal_force
from vrjax.reflection.cells import Cells, cut_into_cells


def singular_forces(potential: Potential) -> singular.SingularForces:
    """The forces F = pv/R in eV/Å at which a well `splits` in two, and at which one `vanishes`.

    Each array rises, and is padded with NaN to a fixed length. G(F) has a break at each force,
    and is zero from the last of `vanishes` on, unless V jumps upward somewhere.
    """
    return singular.singular_forces(cut_into_cells(potential))


def threshold(potential: Potential, pv_gev: ArrayLike, radius_m: ArrayLike) -> Array:
    """The 5/4 law for R just above Rc, in rad, summed over the wells that are left.

    A well that vanishes at the radius Rc into an inflection of V adds

        (24/5d)·2^(5/4)·(pv/|V‴|)^(3/4)·(1/Rc − 1/R)^(5/4).

    The ratio to the exact angle tends to 1 as R falls to Rc, and below Rc both are zero. A well
    that vanishes at a cusp or a jump, as in the models and in a crystal at rest, has no such law.
    """
    if not isinstance(potential, Potential):
        raise ValueError(
            f"potential must be a vrjax.Potential for threshold, got {type(potential).__name__}. "
            "Pass the potential itself, not a table of it."
        )
    return threshold_law(potential, cut_into_cells(potential), *float_beam(pv_gev, radius_m))


def threshold_law(potential: Potential, cells: Cells, pv: Array, radius: Array) -> Array:
    """`threshold`, for a caller that has the potential's cells already."""
    third, at_inflection = _third_derivatives(potential._simplified(), cells)
    angle, holds = _sum_over_wells(cells, third, at_inflection, pv, radius)
    return require(
        angle,
        holds,
        lambda: (
            "potential has a well that does not vanish at an inflection with V‴ < 0, so the 5/4 "
            "law of threshold does not hold. Use closed_form or mean_angle."
        ),
    )


@jax.jit
def _sum_over_wells(
    cells: Cells, third: Array, at_inflection: Array, pv: Array, radius: Array
) -> tuple[Array, Array]:
    last_force, vanishes = singular.vanishing_wells(cells)
    smooth = vanishes & at_inflection
    strength = jnp.where(smooth, jnp.where(smooth, -third, 1) ** -0.75, 0)

    force = centrifugal_force(pv, radius)

    # A scan, since an array of points by cells would take a hundred times the memory.
    @jax.checkpoint
    def add(so_far: Array, well: tuple[Array, Array]) -> tuple[Array, None]:
        room = well[0] - force
        gone = room <= 0
        return so_far + well[1] * jnp.where(gone, 0, jnp.where(gone, 1, room) ** 1.25), None

    wells, _ = lax.scan(add, jnp.zeros_like(force + cells.period), (last_force, strength))
    last_smooth = jnp.where(smooth, last_force, -1).max()
    last_other = jnp.where(vanishes & ~smooth, last_force, -1).max()
    holds = (cells.critical_force < jnp.inf) & (jnp.minimum(last_smooth, force) > last_other)
    return angle_per_reduced(pv) * 2.4 * 2**0.75 / cells.period * wells, holds


@eqx.filter_jit
def _third_derivatives(potential: Potential, cells: Cells) -> tuple[Array, Array]:
    """V‴ in eV/Å³ at the inflection on each cell's left knot, and whether there is one.

    It comes from the potential itself: in float32 a cell's polynomial has it only to a tenth.
    """
    knots = lax.stop_gradient(cells.row.left)
    from_cusps = abs(phase(knots[:, None] - cusp_positions(potential)[None], cells.period))
    smooth = cells.row.concave & (from_cusps > 100 * jnp.finfo(knots.dtype).eps).all(1)
    curvature = _slope_of(_slope_of(lambda x: as_float(potential(x))))

    # The inflection moves with the parameters and the knot does not. Newton's steps follow it.
    def follow(x: Array, _: None) -> tuple[Array, Array]:
        second, third = jax.jvp(curvature, (x,), (jnp.ones_like(x),))
        step = ratio(second, -third)
        return x + jnp.where(smooth & (abs(step) < cells.row.half_width), step, 0), third

    *_, previous, third = lax.scan(follow, knots, length=4)[1]
    # Where V‴ is zero too, the steps do not settle, or they end on rounding noise.
    settled = abs(third - previous) < 1e-2 * abs(third)
    return third, smooth & settled & (-third * cells.period**3 > cells.depth / 10)


def _slope_of(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]
