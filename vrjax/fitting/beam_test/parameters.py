"""What a fit may vary: where each parameter starts, its range, and the crystal that they give.

A width is varied as its variance. The profile is varied as the curvature at each face, over the
mean: from 0 to 3, these give every parabola that keeps its sign and falls or rises at most so far.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrjax.fitting.beam_test.start import Start
from vrjax.matter.force import planar_force
from vrjax.numerics.programs import brief_program
from vrjax.potentials.fourier import FourierPotential
from vrjax.setup.bend import relative_curvature
from vrjax.setup.crystal import BentCrystal, changed

# The parameters that each word of `free` stands for.
FREEDOMS = {
    "u": ("u",),
    "potential_scale": ("potential_scale",),
    "orientation_spread": ("orientation_spread",),
    "profile": ("entry_curvature", "exit_curvature"),
    "tails": ("entry_tail_share", "exit_tail_share"),
}
WIDTHS = ("entry_resolution", "exit_resolution", "orientation_spread", "divergence")
WIDEST_BEAM = 5.0
ENTRY_SCALES = np.geomspace(2 / 3, 3 / 2, 25)

_HARMONIC = "harmonic_"


class Parameter(NamedTuple):
    first: float
    lower: float
    upper: float
    size: float = 1.0  # A change that would be large.


def harmonic_names(count: int) -> tuple[str, ...]:
    return tuple(f"{_HARMONIC}{n}" for n in range(1, count + 1))


def is_shared(name: str) -> bool:
    """Whether it belongs to the potential, which all runs have in common."""
    return name in ("u", "potential_scale") or name.startswith(_HARMONIC)


def is_of_the_crystal(name: str) -> bool:
    """Whether the solver depends on it."""
    return is_shared(name) or name in ("bend", *FREEDOMS["profile"])


def widest_error(start: Start) -> float:
    return 1.2 * start.width + 0.3


def own_parameters(crystal: BentCrystal, start: Start) -> dict[str, Parameter]:
    """All that one run may have for itself."""
    widest = widest_error(start)
    resolution = Parameter((start.width / 2.5) ** 2, 0, widest**2)
    terms = crystal.curvature_profile[:2]
    faces = np.clip([relative_curvature(terms, depth) for depth in (0, 1)], 0, 3).tolist()
    return {
        "bend": Parameter(start.bend, 0.1, np.inf, min(start.bend, 30)),
        "entry_offset": Parameter(start.offset, -np.inf, np.inf),
        "entry_resolution": resolution,
        "exit_resolution": resolution,
        "orientation_spread": Parameter(0.1, 0, 4),
        "divergence": Parameter(0.5, 0.01, WIDEST_BEAM**2),
        "entry_scale": Parameter(1, *ENTRY_SCALES[[0, -1]]),
        "entry_curvature": Parameter(faces[0], 0, 3, 1.5),
        "exit_curvature": Parameter(faces[1], 0, 3, 1.5),
        "entry_tail_share": Parameter(0.02, 0, 1, 0.1),
        "exit_tail_share": Parameter(0.02, 0, 1, 0.1),
    }


def shared_parameters(crystal: BentCrystal, harmonics: int) -> dict[str, Parameter]:
    """All that the potential may have. The harmonics are in eV."""
    u = float(crystal.u)
    table = {"u": Parameter(u, 0.65 * u, 2 * u, u), "potential_scale": Parameter(1, 0.5, 1.5)}
    if harmonics:
        amplitudes = np.asarray(linear_force(crystal, {})[0])
        for n, name in enumerate(harmonic_names(harmonics), 1):
            first, size = float(amplitudes[n - 1].real), float(abs(amplitudes).sum() / (2 * n))
            table[name] = Parameter(first, first - size, first + size, size / 2)
    return table


def profile_terms(entry_curvature: Any, exit_curvature: Any) -> tuple[Any, Any]:
    """Legendre's c₁ and c₂."""
    return (exit_curvature - entry_curvature) / 2, (exit_curvature + entry_curvature) / 2 - 1


def varied(crystal: BentCrystal, values: Mapping[str, Any]) -> BentCrystal:
    """With the profile and the potential that the `values` give."""
    if "entry_curvature" in values:
        terms = profile_terms(values["entry_curvature"], values["exit_curvature"])
        crystal = changed(crystal, curvature_profile=terms)
    if "u" in values:
        crystal = changed(crystal, lattice=changed(crystal.lattice, u=values["u"]))
    cosines = [values[name] for name in harmonic_names(len(values)) if name in values]
    if not cosines and "potential_scale" not in values:
        return crystal
    amplitudes = values.get("potential_scale", 1) * planar_force(crystal).amplitudes
    real = jnp.append(jnp.array(cosines), amplitudes.real[len(cosines) :])
    return changed(
        crystal, potential=FourierPotential(crystal.lattice.period, real, -amplitudes.imag)
    )


@brief_program
def linear_force(crystal: BentCrystal, values: dict[str, Any]) -> tuple[Array, dict[str, Array]]:
    """The complex amplitudes of the potential that the `values` give, and their derivatives."""

    def amplitudes(values: dict[str, Array]) -> Array:
        return planar_force(varied(crystal, values)).amplitudes

    return amplitudes(values), jax.jacfwd(amplitudes)(values) if values else {}
