"""`efficiency`: the shares of a beam in about a millisecond, for any length."""

import math
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.beams.efficiency_limits import efficiency_warnings
from vrjax.matter.medium import find_medium
from vrjax.matter.nuclear import absorption_per_m
from vrjax.methods.averaged.master import find_master
from vrjax.methods.averaged.passage import cross
from vrjax.numerics.arguments import as_float, is_traced
from vrjax.numerics.errors import ArgumentError, Name
from vrjax.numerics.programs import wide_program
from vrjax.numerics.schedule import for_each
from vrjax.numerics.threads import in_parts
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal
from vrjax.setup.points import broadcast_shape, check_types, named_numbers, setter

RESULTS = "channeled", "nuclear_exposure", "absorbed", "dechanneling_length_m"
# The numbers on which the matrix does not depend, in the order that `cross` takes them.
PASSAGE = "length_m", "entry_angle_rad", "divergence_rad"
_CPU_POINTS, _GPU_POINTS = 16, 1024  # side by side
_CORE_POINTS = 64  # the fewest that are worth a thread


class Efficiency(eqx.Module):
    """The result of `efficiency`. Each array has the broadcast shape of its arguments."""

    channeled: Array
    """The share that is trapped between the planes at the exit, were none absorbed."""
    nuclear_exposure: Array
    """The mean density of nuclei along the paths, over that of amorphous matter."""
    absorbed: Array
    """The share that has an inelastic nuclear collision."""
    dechanneling_length_m: Array
    """In which the slowest-decaying population of the wells falls by e. It is 0 without wells."""
    crystal: BentCrystal = eqx.field(repr=False)
    beam: Beam = eqx.field(repr=False)

    def warnings(self) -> list[str]:
        """The limits of the model and of the method that any point passes. Not for tracing."""
        if is_traced(self):
            raise ValueError("warnings() needs values, so call it outside jit, vmap and grad.")
        return efficiency_warnings(self.crystal, self.beam)


def efficiency(crystal: BentCrystal, beam: Beam) -> Efficiency:
    """The channeled and absorbed shares of a beam, by the kinetic equation averaged over orbits.

    The model is that of `simulate`, but the cost does not grow with the length, and there are no
    exit angles. The share is good to about 0.01, or 0.02 for negative particles, unless the crystal
    is only a few oscillations long: see `.warnings()`. The crystal and the beam broadcast, and
    every result has derivatives, forward and reverse. Along an axis on which only the length, the
    entry angle or the divergence varies, the equation is set up once.

    Args:
        crystal: With an even bend, of any radius from below the critical one to `inf`.
        beam: It is sent through the middle of the entry face.
    """
    check_types(crystal, beam)
    check_even(crystal)
    broadcast_shape(crystal, beam)  # It names any arrays that do not broadcast.
    at = setter(crystal, beam)
    numbers = named_numbers(crystal, beam)
    found = in_parts(lambda part: _at_every_point(*at(part)), numbers, _CORE_POINTS, crystal)
    return Efficiency(**dict(zip(RESULTS, found, strict=True)), crystal=crystal, beam=beam)


def check_even(crystal: BentCrystal) -> None:
    if any(is_traced(term) or np.any(term) for term in crystal.curvature_profile):
        raise ArgumentError(
            "The averaged method needs an even bend, and this crystal has a ",
            Name("curvature_profile"),
            ". Use ",
            Name("simulate"),
            ", which takes one.",
        )


@wide_program
def _at_every_point(crystal: BentCrystal, beam: Beam) -> tuple[Array, ...]:
    """As a table, with a row for each matrix and a column for each passage that shares it."""
    shape, at = broadcast_shape(crystal, beam), setter(crystal, beam)
    if 0 in shape:
        return (jnp.zeros(shape),) * 4
    numbers = {
        name: as_float(x).reshape((1,) * (len(shape) - x.ndim) + x.shape)
        for name, x in named_numbers(crystal, beam).items()
    }
    passage = [numbers.pop(name) for name in PASSAGE]
    matrix = {name: x for name, x in numbers.items() if x.size > 1}
    rows = np.broadcast_shapes((1,) * len(shape), *(x.shape for x in matrix.values()))
    order = sorted(range(len(shape)), key=lambda axis: rows[axis] == 1)
    height, width = math.prod(rows), math.prod(shape) // math.prod(rows)

    def tabled(x: Array, shape: tuple[int, ...]) -> Array:
        return jnp.broadcast_to(x, shape).transpose(order).reshape(height, -1)

    single = {name: x.reshape(()) for name, x in numbers.items() if name not in matrix}

    def row(matrix: dict[str, Array], passage: list[Array]) -> tuple[Array, ...]:
        return _row(*at(single | matrix | dict.fromkeys(PASSAGE, 0.0)), passage)

    found = for_each(
        row,
        {name: tabled(x, rows)[:, 0] for name, x in matrix.items()},
        [tabled(x, shape) for x in passage],
        cpu=max(_CPU_POINTS // width, 1),
        gpu=max(_GPU_POINTS // width, 1),
    )
    ordered = [shape[axis] for axis in order]
    return tuple(x.reshape(ordered).transpose(np.argsort(order).tolist()) for x in found)


@jax.jit
def _row(crystal: BentCrystal, beam: Beam, passage: list[Array]) -> tuple[Array, ...]:
    medium = find_medium(crystal, beam)
    curvature = medium.curvature(as_float(crystal.radius_m))
    master = find_master(medium, curvature, crystal.lattice._planes.positions)
    absorption = absorption_per_m(crystal.lattice, beam) * medium.unit_length
    length, entry, divergence = passage
    scaled = medium.time(length), entry / medium.critical_angle, divergence / medium.critical_angle
    each = partial(_cross, master, medium.laws, absorption)
    shares = for_each(each, *scaled, cpu=_CPU_POINTS, gpu=_GPU_POINTS)
    # Through this sum, an invalid number spoils every result and every slope at its point.
    spoiler = 0 * (sum(scaled) + curvature + medium.potential.real.sum() + medium.diffusion)
    return tuple(x + spoiler for x in (*shares, master.dechanneling_time * medium.unit_length))


_cross = jax.jit(cross)
