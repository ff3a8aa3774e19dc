"""Where a well splits or vanishes, and how the angle goes to zero there."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from vrjax.approx.ranges import float_beam, require
from vrjax.numerics.guards import ratio
from vrjax.numerics.polynomials import derivative, value
from vrjax.potentials.base import Potential
from vrjax.reflection import singular
from vrjax.reflection.beam import angle_per_reduced, centrifugal_force
from vrjax.reflection.cells import Cells, cut_into_cells
from vrjax.reflection.knots import resolution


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
    angle, holds = _threshold(cut_into_cells(potential), *float_beam(pv_gev, radius_m))
    return require(
        angle,
        holds,
        lambda: (
            "potential has a well that vanishes at a cusp or a jump, not at an inflection, so the "
            "5/4 law of threshold does not hold. Use closed_form or mean_angle."
        ),
    )


@jax.jit
def _threshold(cells: Cells, pv: Array, radius: Array) -> tuple[Array, Array]:
    last_force, vanishes = singular.vanishing_wells(cells)
    vanishes &= jnp.arange(cells.capacity) < cells.count
    third, at_inflection = _third_derivatives(cells)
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
    holds = (last_smooth >= cells.critical_force * (1 - 1e-5)) & (force > last_other)
    return angle_per_reduced(pv) * 2.4 * 2**0.75 / cells.period * wells, holds


def _third_derivatives(cells: Cells) -> tuple[Array, Array]:
    """V‴ in eV/Å³ at the inflection on each cell's left knot, and whether there is one."""
    row = cells.row
    _, _, at_knot, third_at_knot = row.ends[:, 0].T
    noise = resolution(at_knot.dtype).error ** 0.5
    at_inflection = row.concave & (abs(at_knot) < -10 * noise * third_at_knot)
    second = derivative(derivative(row.coefficients.T))
    third = derivative(second)

    # The inflection moves with the parameters and the knot does not. Newton's steps follow it.
    def follow(t: Array, _: None) -> tuple[Array, Array]:
        twist = value(third, t)
        return t + ratio(value(second, t), jnp.where(at_inflection, -twist, 0)), twist

    _, twists = lax.scan(follow, -jnp.ones_like(at_knot), length=3)
    return twists[-1] / row.half_width**3, at_inflection
