"""Rays of any shape through the tracker's one program.

Concrete ones are cut into batches of one size in NumPy, so that a new count compiles nothing.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrjax.methods.tracking.crossing import MOST_STEPS, Outcome, cross
from vrjax.methods.tracking.plan import Rays
from vrjax.methods.tracking.random import SEED_WORDS
from vrjax.numerics.arguments import is_traced
from vrjax.numerics.errors import ArgumentError, Name
from vrjax.numerics.programs import program
from vrjax.numerics.schedule import in_chunks, per_default_device
from vrjax.numerics.threads import in_threads
from vrjax.setup.crystal import BentCrystal, changed

_CPU_BATCH, _GPU_BATCH, _GPU_CHUNK = 2048, 2**18, 2**20
_FLAGS = "channeled", "absorbed"


def seed_of(key: Any) -> Any:
    """The words that start every particle's stream. This is the only use of the key."""
    is_array = isinstance(key, Array | np.ndarray)
    if is_array and key.dtype == np.uint32 and key.shape in ((2,), (4,)):
        key = jax.random.wrap_key_data(key, impl="threefry2x32" if key.size == 2 else "rbg")
    elif not (is_array and jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and not key.ndim):
        raise ValueError(
            f"key must be one random key, such as jax.random.key(0), got {key!r}. "
            "It serves for any number of particles."
        )
    return _words(key)


@jax.jit
def _words(key: Array) -> Array:
    return jax.random.bits(key, (SEED_WORDS,), jnp.uint32)


def follow(seed: Any, crystal: BentCrystal, charge: Any, rays: Rays) -> Outcome:
    """All broadcast to the shape of `rays.number`. Concrete arguments give NumPy arrays.

    `crystal` gives the atoms and the force only.
    """
    planes = crystal.lattice, crystal.potential
    # The particles of one call of the program share its tables, which depend on these.
    kinds = crystal.u, crystal.lattice.lattice_constant, charge
    if rays.number.size and is_traced(seed, planes, charge, rays):
        return _traced(seed, planes, kinds, rays)
    return _concrete(seed, planes, kinds, rays)


def _concrete(seed: Any, planes: Any, kinds: tuple[Any, ...], rays: Rays) -> Outcome:
    shape = rays.number.shape
    found = Outcome(*(np.zeros(shape, bool if x in _FLAGS else float) for x in Outcome._fields))
    if not rays.number.size:
        return found
    size = per_default_device(cpu=_CPU_BATCH, gpu=_GPU_BATCH)

    def pick(chosen: Any, x: Any) -> Any:
        return np.ravel(x) if np.size(x) == 1 else np.broadcast_to(x, shape).flat[chosen]

    def padded(chosen: Any, x: Any) -> Any:
        vector = np.zeros(size, _kernel_type(x))
        vector[: chosen.size] = pick(chosen, x)
        return vector

    def run(batch: tuple[Any, Any]) -> None:
        kind, chosen = batch
        own = jax.tree.map(functools.partial(padded, chosen), rays)
        outcome = jax.tree.map(np.asarray, _batch(_bare(planes), kind, seed, own))
        _check(outcome)
        for whole, part in zip(found, outcome, strict=True):
            whole.reshape(-1)[chosen] = part[: chosen.size]

    sent = np.flatnonzero(np.broadcast_to(rays.sent, shape))
    columns = np.column_stack(np.broadcast_arrays(*(pick(sent, x) for x in kinds))).astype(float)
    # `unique` sorts, which is slow, and nearly always there is one kind.
    is_mixed, batches = (columns != columns[:1]).any(), []
    for kind in np.unique(columns, axis=0) if is_mixed else columns[:1]:
        alike = sent[(columns == kind).all(1)] if is_mixed else sent
        batches += [(kind, alike[first : first + size]) for first in range(0, alike.size, size)]
    in_threads(run, batches)
    return found


@jax.jit
def _traced(seed: Array, planes: Any, kinds: tuple[Any, ...], rays: Rays) -> Outcome:
    shape = rays.number.shape
    own = np.broadcast_shapes((1,) * len(shape), *map(jnp.shape, kinds))
    axes = sorted(range(len(shape)), key=lambda axis: own[axis] == 1)  # The kinds' come first.

    def by_kind(x: Array) -> Array:
        spread = jnp.broadcast_to(x.astype(_kernel_type(x)), shape)
        return spread.transpose(axes).reshape(math.prod(own), -1)

    def one_kind(given: tuple[Array, Rays]) -> Outcome:
        chunk = functools.partial(_batch, _bare(planes), given[0], seed)
        return in_chunks(chunk, given[1], cpu=_CPU_BATCH, gpu=_GPU_CHUNK)

    columns = jnp.stack([jnp.broadcast_to(x, own).ravel() for x in kinds], axis=1)
    found = lax.map(one_kind, (columns, jax.tree.map(by_kind, rays)))
    moved, back = [shape[axis] for axis in axes], np.argsort(axes).tolist()
    return jax.tree.map(lambda x: x.reshape(moved).transpose(back), found)


@program
def _batch(planes: Any, kind: Array, seed: Array, rays: Rays) -> Outcome:
    (lattice, potential), (u, lattice_constant, charge) = planes, kind
    lattice = changed(lattice, u=u, lattice_constant=lattice_constant)
    crystal = BentCrystal(lattice.material, lattice.plane, length_m=0.0, radius_m=np.inf)
    return cross(changed(crystal, lattice=lattice, potential=potential), charge, seed, rays)


def _bare(planes: Any) -> Any:
    """Without the arrays that a kind replaces, whose shapes would call for another program."""
    lattice, potential = planes
    if not np.ndim(lattice.u) + np.ndim(lattice.lattice_constant):
        return planes
    return changed(lattice, u=np.zeros(()), lattice_constant=np.zeros(())), potential


def _kernel_type(x: Any) -> Any:
    kind = np.result_type(x)
    return kind if kind in (bool, np.uint32) else np.float32


def _check(outcome: Outcome) -> None:
    if (steps := outcome.steps.max()) > MOST_STEPS:
        raise ArgumentError(
            f"A channeled particle would need {steps:.1e} steps, and the limit is "
            f"{MOST_STEPS:.0e}. Check the units of ",
            Name("length_m"),
            ", ",
            Name("radius_m"),
            " and the momentum.",
        )
    if np.isnan(outcome.path_m).any():
        raise ValueError(
            "A living particle cannot be tracked: one of its numbers is NaN, or its delta takes "
            "its momentum out of the range of a Beam."
        )
