"""A Gaussian beam through a row of crystals, particle by particle."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.beams.scales import find_scales
from vrjax.beams.tracker import cross_lattice
from vrjax.numerics.arguments import is_traced
from vrjax.numerics.errors import ArgumentError, Name
from vrjax.numerics.programs import program
from vrjax.numerics.schedule import per_default_device
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed
from vrjax.setup.points import points

Columns = dict[str, Any]
Progress = Callable[[int], None] | None

_CPU_BATCH, _GPU_BATCH = 2048, 2**20


def track_points(
    key: Any, row: list[BentCrystal], beam: Beam, smearing_rad: Any, count: Any, progress: Progress
) -> tuple[Columns, tuple[Any, Any, Any]]:
    """`count` particles at each point, with the channeled share, the exposure and the absorbed."""
    if isinstance(count, bool) or not (isinstance(count, int | np.integer) and count >= 1):
        raise ArgumentError(Name("particles"), f" must be a positive integer, got {count!r}.")
    seed = seed_of(key)
    grid = points(row, beam, smearing_rad=smearing_rad)
    each, shape = [track_row(seed, *point, count, progress) for point in grid.each()], grid.shape
    xp: Any = jnp if is_traced(each) else np
    columns = {name: xp.stack([x[name] for x in each]).reshape(*shape, count) for name in each[0]}
    exposure = columns["nuclear_exposure"].mean(-1)
    channeled = columns["channeled"].mean(-1) + 0 * exposure  # NaN for an invalid point
    return columns, (channeled, exposure, columns.pop("absorbed").mean(-1))


def seed_of(key: Any) -> Array:
    """Two random words. Unlike a key, they may serve many batches and points."""
    try:
        return jax.random.bits(jax.random.key(0) if key is None else key, (2,), jnp.uint32)
    except (TypeError, ValueError):
        raise ValueError(f"key must be one key, such as jax.random.key(0), got {key!r}.") from None


def track_row(
    seed: Array,
    row: list[BentCrystal],
    beam: Beam,
    smearing_rad: Any,
    count: int,
    progress: Progress = None,
) -> Columns:
    """Each particle's fate. A crystal may have an entry angle of the beam's axis for each.

    Batches of one size run side by side on a CPU's cores. Between them, Ctrl-C is heard.
    """
    size = per_default_device(cpu=_CPU_BATCH, gpu=min(_GPU_BATCH, 1 << int(count).bit_length()))
    xp: Any = jnp if is_traced(seed, row, beam, smearing_rad) else np
    length = sum(crystal.length_m for crystal in row)

    def batch(first: Any) -> Columns:
        index = xp.minimum(first + xp.arange(size), count - 1)
        axes = [xp.broadcast_to(crystal.entry_angle_rad, count)[index] for crystal in row]
        drawn = _draws(seed, xp.asarray(first), crystals=len(row), size=size)
        seeds, normal = map(xp.asarray, drawn)
        offset, blur = beam.divergence_rad * normal[0], smearing_rad * normal[1]
        deflection, sideways, exposures = 0.0, 0.0, []
        for crystal, own_seed, axis in zip(row, seeds, axes, strict=True):
            turned = changed(crystal, entry_angle_rad=axis + offset - deflection)
            found = jax.tree.map(xp.asarray, cross_lattice(_as_key(own_seed), turned, beam))
            deflection, sideways = deflection + found.deflection_rad, sideways + found.sideways_rad
            exposures.append(found.nuclear_exposure)
        if progress and xp is np:
            progress(min(size, count - first))
        weights = [xp.where(length > 0, crystal.length_m, 1) for crystal in row]
        return {
            "entry_angle_rad": axes[0] + offset,
            "deflection_rad": deflection,
            "exit_angle_rad": deflection - offset + blur,
            "sideways_rad": sideways,
            "channeled": found.channeled,
            "nuclear_exposure": xp.average(xp.stack(exposures), 0, xp.stack(weights)),
            "absorbed": absorbed_share(row, beam, xp.stack(exposures, -1)),
        }

    firsts = range(0, count, size)
    if xp is jnp:
        return {name: x.ravel()[:count] for name, x in jax.lax.map(batch, np.array(firsts)).items()}
    batches = _in_threads(batch, firsts)
    return {name: np.concatenate([x[name] for x in batches])[:count] for name in batches[0]}


def absorbed_share(row: list[BentCrystal], beam: Beam, exposures: Any) -> Any:
    """From the nuclear exposure in each crystal, along the last axis."""
    xp: Any = jnp if is_traced(row, beam, exposures) else np
    total = 0.0
    for crystal, exposure in zip(row, xp.moveaxis(xp.asarray(exposures), -1, 0), strict=True):
        lengths = xp.asarray(crystal.length_m) * find_scales(crystal, beam).absorption_per_m
        total += xp.broadcast_to(lengths, exposure.shape) * exposure
    return -xp.expm1(-total)


@program
def _draws(seed: Array, first: Array, *, crystals: int, size: int) -> tuple[Array, Array]:
    """For one batch: a seed for each crystal, and two normal numbers for each particle."""
    own, other = jax.random.split(jax.random.fold_in(_as_key(seed), first))
    return jax.random.bits(other, (crystals, 2), jnp.uint32), jax.random.normal(own, (2, size))


def _as_key(seed: Any) -> Array:
    return jax.random.wrap_key_data(seed, impl="threefry2x32")


def _in_threads(work: Callable[[int], Columns], items: range) -> list[Columns]:
    precise = jax.config.values["jax_enable_x64"]

    def work_alike(item: int) -> Columns:
        with jax.enable_x64(precise):  # The setting belongs to a thread.
            return work(item)

    done = [work(items[0])]  # Alone, so that it is compiled once.
    pool = ThreadPoolExecutor(per_default_device(cpu=os.cpu_count(), gpu=1))
    try:
        return done + list(pool.map(work_alike, items[1:]))
    finally:
        pool.shutdown(cancel_futures=True)
