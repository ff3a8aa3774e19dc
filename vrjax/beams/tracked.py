"""A whole beam, particle by particle: Gaussian through a row, or given through a real crystal."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.beams.batches import seed_of
from vrjax.beams.scales import absorbed_share
from vrjax.beams.track import behind, prepared, send
from vrjax.beams.tracker import cross_lattice
from vrjax.numerics.arguments import is_traced
from vrjax.numerics.errors import ArgumentError, Name
from vrjax.numerics.programs import brief_program
from vrjax.numerics.schedule import per_default_device
from vrjax.numerics.threads import in_threads
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed
from vrjax.setup.particles import Particles
from vrjax.setup.points import points

Columns = dict[str, Any]
Progress = Callable[[int], None] | None

_CPU_BATCH, _GPU_BATCH = 2048, 2**18


def track_gaussian(
    key: Any, row: list[BentCrystal], beam: Beam, smearing_rad: Any, count: Any, progress: Progress
) -> tuple[Columns, tuple[Any, Any, Any]]:
    """`count` particles at each point, with the channeled share, the exposure and the absorbed."""
    if isinstance(count, bool) or not (isinstance(count, int | np.integer) and count >= 1):
        raise ArgumentError(Name("particles"), f" must be a positive integer, got {count!r}.")
    seed, grid = seed_of(key), points(row, beam, smearing_rad=smearing_rad)
    each = [track_row(seed, a, b, blur, int(count), progress) for a, b, blur in grid.each()]
    xp: Any = jnp if is_traced(each) else np
    columns = grid.shaped({name: xp.stack([x[name] for x in each]) for name in each[0]})
    columns = {name: columns[name] for name in each[0]}  # in their order
    exposure = columns["nuclear_exposure"].mean(-1)
    channeled = columns["channeled"].mean(-1) + 0 * exposure  # NaN for an invalid point
    return columns, (channeled, exposure, columns.pop("absorbed").mean(-1))


def track_row(
    seed: Any, row: list[BentCrystal], beam: Beam, smearing_rad: Any, count: int, progress: Progress
) -> Columns:
    """Each particle's fate in endless lattices. A crystal may have an entry angle for each."""
    xp: Any = jnp if is_traced(seed, row, beam, smearing_rad) else np
    row, beam, smearing_rad = prepared((row, beam, smearing_rad))
    length = sum(crystal.length_m for crystal in row)
    weights = xp.stack([xp.where(length > 0, crystal.length_m, 1) for crystal in row])

    def batch(index: Any, keys: list[Array], normal: Any) -> Columns:
        axes = [xp.broadcast_to(crystal.entry_angle_rad, count)[index] for crystal in row]
        offset, blur = beam.divergence_rad * normal[0], smearing_rad * normal[1]
        deflection, sideways, exposures = 0.0, 0.0, []
        for crystal, key, axis in zip(row, keys, axes, strict=True):
            turned = changed(crystal, entry_angle_rad=axis + offset - deflection)
            found = jax.tree.map(xp.asarray, cross_lattice(key, turned, beam))
            deflection, sideways = deflection + found.deflection_rad, sideways + found.sideways_rad
            exposures.append(found.nuclear_exposure)
        return {
            "entry_angle_rad": axes[0] + offset,
            "deflection_rad": deflection,
            "exit_angle_rad": deflection - offset + blur,
            "sideways_rad": sideways,
            "channeled": found.channeled,
            "nuclear_exposure": xp.average(xp.stack(exposures), 0, weights),
            "absorbed": absorbed_share(row, beam, xp.stack(exposures, -1)),
        }

    return _in_batches(xp, batch, seed, count, len(row), progress)


def track_given(
    key: Any,
    crystal: BentCrystal,
    beam: Beam,
    smearing_rad: Any,
    particles: Particles,
    progress: Progress,
) -> tuple[Columns, tuple[Any, Any, Any]]:
    """As `track` does. The channeled share is of those that come out."""
    seed, (crystal, beam, particles) = seed_of(key), prepared((crystal, beam, particles))
    xp: Any = jnp if is_traced(seed, crystal, beam, smearing_rad, particles) else np

    def batch(index: Any, keys: list[Array], normal: Any) -> Columns:
        before = jax.tree.map(lambda x: xp.ravel(x)[index], particles)
        found = send(seed_of(keys[0]), crystal, beam, before, nuclear_collisions=True)
        after, twist = behind(crystal, before, found), crystal.torsion_rad_per_m * before.y_m
        return {
            "entry_angle_rad": before.x_slope + crystal.entry_angle_rad - twist,
            "deflection_rad": found.deflection_rad,
            "exit_angle_rad": smearing_rad * normal[1] - after.x_slope,
            "sideways_rad": found.sideways_rad,
            "channeled": after.channeled & after.alive,
            "nuclear_exposure": found.nuclear_exposure,
            "entry_x_m": before.x_m,
            "entry_y_m": before.y_m,
        } | {name: getattr(after, name) for name in ("x_m", "y_m", "delta", "path_m", "alive")}

    columns = _in_batches(xp, batch, seed, particles.alive.size, 1, progress)
    alive, path = columns["alive"].sum(), columns["path_m"]
    exposure = xp.sum(path * columns["nuclear_exposure"]) / xp.where(path.any(), path.sum(), 1)
    channeled = columns["channeled"].sum() / xp.maximum(alive, 1) + 0 * exposure
    return columns, (channeled, exposure, 1 - alive / xp.maximum(particles.alive.sum(), 1))


def gaussian_particles(
    seed: int, beam: Beam, count: int, centre_m: float, size_m: Sequence[float]
) -> Particles:
    """About x = `centre_m` at mid-height, with the rms sizes in x and y, and the divergence."""
    x, slope, y = np.random.default_rng(seed).standard_normal((3, count))
    return Particles(centre_m + size_m[0] * x, beam.divergence_rad * slope, size_m[1] * y)


def _in_batches(
    xp: Any, batch: Callable[..., Columns], seed: Any, count: int, keys: int, progress: Progress
) -> Columns:
    """`batch` gets its particles' numbers, so many `keys`, and two normal numbers for each."""
    size = per_default_device(cpu=_CPU_BATCH, gpu=_GPU_BATCH)
    names: list[str] = []

    def run(first: Any) -> Columns:
        seeds, normal = map(xp.asarray, _draws(seed, xp.asarray(first), keys=keys, size=size))
        own = min(size, count - first) if xp is np else size
        index = xp.minimum(first + xp.arange(own), count - 1)
        found = batch(index, [_as_key(x) for x in seeds], normal[:, :own])
        names[:] = found
        if progress and xp is np:
            progress(own)
        return found

    firsts = range(0, count, size)
    if xp is jnp:
        found = jax.lax.map(run, np.array(firsts))
        return {name: found[name].ravel()[:count] for name in names}
    batches = in_threads(run, firsts)
    return {name: np.concatenate([x[name] for x in batches]) for name in names}


@brief_program
def _draws(seed: Array, first: Array, *, keys: int, size: int) -> tuple[Array, Array]:
    own, other = jax.random.split(jax.random.fold_in(_as_key(seed[:2]), first))
    return jax.random.bits(other, (keys, 2), jnp.uint32), jax.random.normal(own, (2, size))


def _as_key(words: Any) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")
