"""A family of potentials, and the derivatives of its predictions in its parameters.

Building a potential and reflecting off it are compiled apart. The first is quick to compile. The
second takes seconds, but depends only on the potential's class, so most fits find it ready.
"""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from vrjax.fitting.least_squares import Vector
from vrjax.numerics.arguments import FINITE, as_float, checked
from vrjax.numerics.schedule import per_default_device
from vrjax.potentials.base import Potential, phase, with_charge
from vrjax.potentials.crystals import CrystalSeries, ThermalCrystal
from vrjax.potentials.fourier import fourier_series
from vrjax.reflection.mean import mean_angle

Build = Callable[..., Potential]
# The keywords `material` and `plane` that `build` is given, as hashable pairs.
CrystalKey = tuple[tuple[str, str], ...]


class Layout(NamedTuple):
    """How named parameters, scalars or arrays, lie in one vector."""

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]

    def flatten(self, parts: Mapping[str, Any], default: float = np.nan) -> Vector:
        """One vector from a value, or an array of them, for each name."""
        pieces = [
            np.broadcast_to(parts.get(name, default), shape).ravel()
            for name, shape in zip(self.names, self.shapes, strict=True)
        ]
        return np.concatenate([np.zeros(0), *pieces])

    def unflatten(self, vector: Any) -> dict[str, Any]:
        parts, start = {}, 0
        for name, shape in zip(self.names, self.shapes, strict=True):
            parts[name] = vector[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        return parts

    def plain(self, vector: Vector) -> dict[str, Any]:
        """Like `unflatten`, with Python floats for scalars."""
        return {name: x if x.ndim else float(x) for name, x in self.unflatten(vector).items()}

    @property
    def labels(self) -> list[str]:
        """A name for each entry of the vector: `depth`, `cosines[0]`."""
        return [
            f"{name}{list(index) or ''}"
            for name, shape in zip(self.names, self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]


class Beams(NamedTuple):
    """Rows that share one potential, since χ̄(qV; pv, R) = χ̄(V; pv/q, R) for q > 0."""

    rows: list[int]
    crystal: CrystalKey
    sign: float
    pv_gev: Vector
    radius_m: Vector


class Family:
    """The potentials `build(**parameters)` of a unit positive charge. Use it with x64 on."""

    def __init__(self, build: Build, initial: Mapping[str, Any]) -> None:
        if isinstance(build, Potential) or not callable(build):
            raise ValueError(
                f"build must be a function that returns a potential, got {type(build).__name__}. "
                "For example: lambda depth: vrjax.Parabolic(depth, 1.92)."
            )
        values = {name: checked(name, np.asarray(x), FINITE) for name, x in initial.items()}
        self.build = build
        self.layout = Layout(tuple(values), tuple(x.shape for x in values.values()))
        self.start = self.layout.flatten(values)
        signature = inspect.signature(build)
        # Whether `build` requires each of the crystal's names that it takes.
        self.takes = {
            name: signature.parameters[name].default is inspect.Parameter.empty
            for name in ("material", "plane")
            if name in signature.parameters
        }
        try:
            signature.bind(**values, **self.takes)
        except TypeError as error:
            raise ValueError(f"initial does not match the arguments of build: {error}.") from None
        self._programs: dict[CrystalKey, Callable[..., Any]] = {}

    def crystal(self, material: str | None, plane: str | None) -> CrystalKey:
        """Those of the two names that `build` takes."""
        names = {"material": material, "plane": plane}
        for name, required in self.takes.items():
            if required and names[name] is None:
                raise ValueError(f"The model needs the crystal's {name}, and none is given.")
        return tuple((name, str(names[name])) for name in self.takes if names[name] is not None)

    def potential(self, values: Vector, crystal: CrystalKey) -> Potential:
        potential = self.build(**self.layout.plain(values), **dict(crystal))
        if not isinstance(potential, Potential):
            raise ValueError(f"build must return a Potential, got {type(potential).__name__}.")
        return potential

    def beams(
        self, pv_gev: Vector, radius_m: Vector, charge: Vector, material: Any, plane: Any
    ) -> list[Beams]:
        """Rows grouped by crystal and sign of charge. The names are vectors, strings or None."""
        groups: dict[tuple[CrystalKey, float], list[int]] = {}
        for row, (*names, sign) in enumerate(np.broadcast(material, plane, np.sign(charge))):
            groups.setdefault((self.crystal(*names), float(sign)), []).append(row)
        return [
            Beams(rows, *key, pv_gev[rows] / abs(charge[rows]), radius_m[rows])
            for key, rows in groups.items()
        ]

    def angles(self, values: Vector, groups: list[Beams]) -> tuple[Vector, Vector]:
        """The mean angle of each row in rad, and its derivatives."""
        count = sum(len(group.rows) for group in groups)
        angles, jacobian = np.empty(count), np.empty((count, values.size))
        # Rows go through the kernel in blocks of one size, so that all tables share a compilation.
        size = per_default_device(cpu=64, gpu=4096)
        for group in groups:
            varied = self.varied(values, group.crystal, group.sign)
            for start in range(0, len(group.rows), size):
                part = slice(start, start + size)
                rows, pv, radius = group.rows[part], group.pv_gev[part], group.radius_m[part]
                block = angles_and_jacobian(varied, np.resize(pv, size), np.resize(radius, size))
                angles[rows] = np.asarray(block[0])[: len(rows)]
                jacobian[rows] = np.asarray(block[1])[: len(rows), : values.size]
        return angles, jacobian

    def energies(self, values: Vector, crystal: CrystalKey, x: Vector) -> tuple[Vector, Vector]:
        """V at each `x` in eV, and its derivatives."""
        energy, jacobian = _energies(self.varied(values, crystal, 1.0), x)
        return np.asarray(energy), np.asarray(jacobian)[:, : values.size]

    def varied(self, values: Vector, crystal: CrystalKey, sign: float) -> "_Varied":
        """The potential for one sign of charge, with its derivatives in the parameters."""
        if crystal not in self._programs:
            self._programs[crystal] = self._program(crystal)
        # Fits of up to two parameters then share one kernel.
        padded = np.append(values, np.zeros(max(0, 2 - values.size)))
        return self._programs[crystal](padded, np.float64(sign))

    def _program(self, crystal: CrystalKey) -> Callable[..., Any]:
        """The compiled `build`, from an earlier fit if it still gives the same potential.

        It may not: in a notebook, `build` often reads variables that have since been changed.
        """
        try:
            kept = _kept(self.build, self.layout, crystal)
        except TypeError:  # `build` is not hashable.
            kept = {}
        if not kept or _fingerprint(self.potential(kept["at"], crystal)) != kept["fingerprint"]:
            kept.update(
                fingerprint=_fingerprint(self.potential(self.start, crystal)),
                at=self.start,
                program=jax.jit(functools.partial(_vary, self.build, self.layout, crystal)),
            )
        return kept["program"]


@functools.lru_cache(maxsize=64)
def _kept(*_key: Any) -> dict[str, Any]:
    return {}


def _fingerprint(potential: Potential) -> Any:
    leaves, structure = jax.tree.flatten(potential)
    return structure, [np.asarray(leaf).tobytes() for leaf in leaves]


class _PaddedSeries(CrystalSeries):
    """A series of one length for every crystal, so that they all share a kernel."""

    def __call__(self, x: ArrayLike) -> Array:
        def first(harmonics: int | None) -> Callable[[], Array]:
            cosines = self.cosines[:harmonics]
            return lambda: fourier_series(phase(x, self.period), cosines, jnp.zeros_like(cosines))

        # The series has room for a very cold crystal. Usually most of it is below rounding.
        matters = abs(self.cosines) > 1e-14 * abs(self.cosines).max()
        longer = jnp.stack([matters[32:].any(), matters[64:].any()]).sum()
        return lax.switch(longer, [first(32), first(64), first(None)])


class _Varied(eqx.Module):
    """A potential in three parts, with the derivatives of its floats along a last axis."""

    floats: Any
    tangents: Any
    integers: Any
    rest: Any = eqx.field(static=True)

    def apply(self, function: Callable[[Potential], Array]) -> tuple[Array, Array]:
        """`function` of the potential, and its derivatives in forward mode."""

        def of_floats(floats: Any) -> Array:
            return function(eqx.combine(floats, self.integers, self.rest))

        def along(tangents: Any) -> tuple[Array, Array]:
            return jax.jvp(of_floats, (self.floats,), (tangents,))

        return jax.vmap(along, in_axes=-1, out_axes=(None, -1))(self.tangents)


def _vary(build: Build, layout: Layout, crystal: CrystalKey, values: Array, sign: Array) -> _Varied:
    def split(values: Array) -> tuple[Any, _Varied]:
        potential = _signed(build(**layout.unflatten(values), **dict(crystal)), sign)
        floats, others = eqx.partition(potential, _is_float)
        floats = jax.tree.map(as_float, floats)
        return floats, _Varied(floats, None, *eqx.partition(others, eqx.is_array))

    tangents, varied = jax.jacfwd(split, has_aux=True)(values)
    return dataclasses.replace(varied, tangents=tangents)


def _is_float(leaf: Any) -> bool:
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)


def _signed(potential: Potential, sign: Array) -> Potential:
    if isinstance(potential, ThermalCrystal):
        cosines = jnp.pad(sign * potential.cosines, (0, -potential.harmonics % 512))
        return _PaddedSeries(as_float(potential.period), cosines)
    return with_charge(potential, sign)


@jax.jit
def angles_and_jacobian(varied: _Varied, pv_gev: Array, radius_m: Array) -> tuple[Array, Array]:
    """The program that a fit runs at each step."""
    return varied.apply(lambda potential: mean_angle(potential, pv_gev, radius_m))


@jax.jit
def _energies(varied: _Varied, x: Array) -> tuple[Array, Array]:
    return varied.apply(lambda potential: potential(x))
