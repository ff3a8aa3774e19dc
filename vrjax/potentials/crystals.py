"""The continuous potentials of real crystal planes, as sums of isolated atoms."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.numerics.arguments import NON_NEGATIVE, as_float, is_traced, nan_unless
from vrjax.physics.constants import BOHR_RADIUS, E_SQUARED
from vrjax.potentials.atoms import Atom, atom_model
from vrjax.potentials.base import ChargedPotential, Potential, checked_charge, parameter, phase
from vrjax.potentials.fourier import fourier_series
from vrjax.potentials.lattices import ELEMENTS, Planes, thermal_amplitude
from vrjax.potentials.names import material_symbol, model_name, plane_name

# A series ends where its Debye–Waller factor is exp(−30), which leaves out about 1e-15 of the
# depth. If u then shrinks, it is trusted as far as exp(−25), or about 1e-12.
_DAMPING_BUILT = 30
_DAMPING_TRUSTED = 25
# Lengths come in steps, so that similar crystals share their compiled code.
_HARMONICS_STEP = 32
_MOST_HARMONICS = 4096
# What to make room for when a value is traced: u in Å, and a factor on the lattice constant.
_SMALLEST_TRACED_U = 0.015
_LARGEST_TRACED_STRETCH = 1.25


class CrystalPotential(ChargedPotential):
    """One family of planes in a crystal. V averages to zero and is even in x."""

    material: str = eqx.field(static=True)
    plane: str = eqx.field(static=True)
    model: str = eqx.field(static=True)
    atom: Atom
    lattice_constant: Any

    if TYPE_CHECKING:

        @property
        def u(self) -> Any: ...

    _widest_cell: ClassVar[float] = 1.0
    _cell_capacity: ClassVar[int] = 32

    @property
    def period(self) -> Any:
        return self.lattice_constant * self._planes.period

    @property
    def _planes(self) -> Planes:
        return ELEMENTS[self.material].lattice.planes(self.plane)

    @property
    def density(self) -> Any:
        """Atoms per Å³."""
        return ELEMENTS[self.material].lattice.atoms_per_cell / self.lattice_constant**3

    @property
    def _strength(self) -> Array:
        """charge·4π·a_B·e²·ρ, which turns a form factor in Å into eV."""
        return as_float(self.charge * 4 * math.pi * BOHR_RADIUS * E_SQUARED * self.density)


class ThermalCrystal(CrystalPotential):
    """A crystal whose atoms vibrate with the rms displacement `u`: a short cosine series."""

    u: Any
    harmonics: int = eqx.field(static=True)

    @property
    def cosines(self) -> Array:
        """cₙ in eV for n = 1, 2, …, or NaN if there are too few of them for `u`.

        cₙ = charge·4π·a_B·e²·ρ·f_e(n/2d)·Sₙ·exp(−2π²n²u²/d²), where Sₙ is the mean of cos(2πn·s)
        over the positions s of the planes.
        """
        n = np.arange(1, self.harmonics + 1)
        structure = np.cos(2 * np.pi * np.outer(n, self._planes.positions)).mean(axis=1)
        s, u = as_float(n) / as_float(2 * self.period), as_float(self.u)
        damping = 8 * (jnp.pi * s * u) ** 2
        cosines = self.atom.form_factor(s) * as_float(structure) * jnp.exp(-damping)
        return nan_unless(damping[-1] >= _DAMPING_TRUSTED, self._strength * cosines)

    def __call__(self, x: ArrayLike) -> Array:
        return CrystalSeries(self.period, self.cosines)(x)

    def _simplified(self) -> Potential:
        return _as_series(self)


class CrystalSeries(Potential):
    """A thermal crystal that has forgotten its material, plane and atomic model."""

    period: Any
    cosines: Array

    _widest_cell: ClassVar[float] = CrystalPotential._widest_cell
    _cell_capacity: ClassVar[int] = CrystalPotential._cell_capacity

    def __call__(self, x: ArrayLike) -> Array:
        return fourier_series(phase(x, self.period), self.cosines, jnp.zeros_like(self.cosines))


@jax.jit
def _as_series(crystal: ThermalCrystal) -> CrystalSeries:
    return CrystalSeries(as_float(crystal.period), crystal.cosines)


class CrystalAtRest(CrystalPotential):
    """A crystal whose atoms sit on their sites, which puts a cusp at every plane."""

    @property
    def u(self) -> float:
        return 0.0

    @property
    def cusps(self) -> Array:
        return plane_positions(self)

    def __call__(self, x: ArrayLike) -> Array:
        turns = phase(x, self.period)
        from_planes = jnp.abs(phase(jnp.stack([turns - s for s in self._planes.positions]), 1))
        return self._strength * self.atom.plane_sum(from_planes, as_float(self.period)).mean(0)


def planar_potential(
    material: str,
    plane: str | int | tuple[int, int, int],
    *,
    charge: ArrayLike = 1,
    model: str = "lobato",
    u: ArrayLike | None = None,
    temperature_k: ArrayLike | None = None,
    lattice_constant: ArrayLike | None = None,
    screening_radius: ArrayLike | None = None,
) -> CrystalPotential:
    """The potential of any family of planes in C (diamond), Si, Ge or W.

    Args:
        material: A symbol or a name, such as "Si" or "diamond".
        plane: Miller indices, such as "110", "1-10", 211 or (10, 1, 1).
        charge: The projectile's, in units of the proton's.
        model: The atom: "lobato", "doyle-turner" (not for W), "doyle-turner-xray", "moliere"
            or "moliere-modified".
        u: The atoms' rms displacement across the planes in Å; by default that at 300 K. Zero is
            the lattice at rest. A traced `u` is good from 0.015 Å up; further down it gives NaN.
        temperature_k: Sets `u` by Debye's law. The lattice does not expand with it.
        lattice_constant: The edge of the cubic cell in Å.
        screening_radius: The Thomas–Fermi radius in Å, for the two Molière models only.
    """
    material, plane, model = material_symbol(material), plane_name(plane), model_name(model)
    element = ELEMENTS[material]
    if lattice_constant is None:
        lattice_constant = element.lattice_constant
    crystal = CrystalAtRest(
        charge=checked_charge(charge),
        material=material,
        plane=plane,
        model=model,
        atom=atom_model(material, model, screening_radius),
        lattice_constant=parameter("lattice_constant", lattice_constant),
    )
    if temperature_k is None:
        u = parameter("u", element.u if u is None else u, NON_NEGATIVE)
        smallest_u = _SMALLEST_TRACED_U if is_traced(u) else float(u)
    elif u is None:
        temperature = parameter("temperature_k", temperature_k, NON_NEGATIVE)
        u = thermal_amplitude(element, temperature)
        coldest = 0.0 if is_traced(temperature) else float(temperature)
        smallest_u = float(thermal_amplitude(element, coldest))
    else:
        raise ValueError("Both u and temperature_k were given. Give one: the temperature sets u.")
    if smallest_u == 0:
        return crystal
    return ThermalCrystal(**_fields(crystal), u=u, harmonics=_series_length(crystal, smallest_u))


def at_rest(crystal: CrystalPotential) -> CrystalAtRest:
    """The same crystal with u = 0."""
    return CrystalAtRest(**_fields(crystal))


def plane_positions(crystal: CrystalPotential) -> Array:
    """Where the atomic planes lie, in Å: ascending, from 0 up to one period."""
    return as_float(crystal.period) * as_float(np.sort(np.mod(crystal._planes.positions, 1)))


def _fields(crystal: CrystalPotential) -> dict[str, Any]:
    """What a crystal has whether or not it vibrates."""
    return {
        field.name: getattr(crystal, field.name) for field in dataclasses.fields(CrystalPotential)
    }


def _series_length(crystal: CrystalPotential, u: float) -> int:
    if is_traced(crystal.lattice_constant):
        lattice_constant = _LARGEST_TRACED_STRETCH * ELEMENTS[crystal.material].lattice_constant
    else:
        lattice_constant = float(crystal.lattice_constant)
    reach = lattice_constant * crystal._planes.period * math.sqrt(_DAMPING_BUILT / 2) / math.pi
    if reach > u * _MOST_HARMONICS:
        raise ValueError(
            f"u must be 0 or above about {reach / _MOST_HARMONICS:.2g} Å for these planes, "
            f"got {u:g}. Use u=0 for the lattice at rest."
        )
    return _HARMONICS_STEP * math.ceil(reach / u / _HARMONICS_STEP)
