"""Where the model of scattering stops, by what it leaves out. Plain floats, not for tracing."""

import math

from vrjax.matter.collisions import MEAN_EXCITATION_EV
from vrjax.physics.constants import (
    ANGSTROM_PER_M,
    E_SQUARED,
    ELECTRON_MASS_GEV,
    EV_PER_GEV,
    FINE_STRUCTURE,
)
from vrjax.potentials.crystals import Crystal
from vrjax.potentials.lattices import ELEMENTS
from vrjax.reflection.validity import multiple_scattering_radius

QUANTUM_ENERGY_GEV = 0.1
MOST_RADIATION_LENGTHS = 0.03
MOST_ENERGY_LOSS = 0.05
MOST_INTERACTION_LENGTHS = 0.05
LARGEST_ANGLE_RAD = 0.1

_ELECTRON_RADIUS = E_SQUARED / (ELECTRON_MASS_GEV * EV_PER_GEV)  # Å
_NUCLEON_RADIUS, _NUCLEON_GEV = 1.2e-5, 0.9315  # Å, and per unit of atomic mass
_LIGHTEST_HADRON_GEV = 0.13
_SILICON_110 = 1.920, 0.0937, 21.22  # d in Å, X₀ in m and V₀ in eV


def scattering_warnings(
    crystal: Crystal, pv_gev: float, length_m: float, mass_gev: float, bend_rad: float = 0.0
) -> list[str]:
    """A message for each limit of the model that a beam is past. For a chain, give the totals."""
    warnings = []
    energy = _total_energy(pv_gev, mass_gev)
    if energy < QUANTUM_ENERGY_GEV:
        warnings.append(
            f"The energy of {1e3 * energy:.3g} MeV is below {1e3 * QUANTUM_ENERGY_GEV:g} MeV: the "
            "well holds only a few quantum levels, which this classical model leaves out."
        )
    thickness = length_m / radiation_length(crystal)
    if mass_gev < 2 * ELECTRON_MASS_GEV and thickness > MOST_RADIATION_LENGTHS:
        warnings.append(
            f"The path is {100 * thickness:.3g} % of a radiation length, above "
            f"{100 * MOST_RADIATION_LENGTHS:g} %: the model leaves out radiation, which takes "
            "energy from electrons and positrons."
        )
    loss = _share_of_pv_lost(crystal, energy, length_m, mass_gev)
    if loss > MOST_ENERGY_LOSS:
        share = f"about {100 * loss:.0f} %" if loss < 1 else "all"
        warnings.append(
            f"Ionisation takes {share} of pv, above {100 * MOST_ENERGY_LOSS:g} %: the model leaves "
            "out energy loss."
        )
    angle = max(bend_rad, highland_width(crystal, pv_gev, length_m, mass_gev))
    if angle > LARGEST_ANGLE_RAD:
        warnings.append(
            f"The bend or the scattering reaches {angle:.2g} rad, above {LARGEST_ANGLE_RAD:g}: the "
            "model takes all angles to be small."
        )
    if mass_gev >= _LIGHTEST_HADRON_GEV:
        nucleons = max(mass_gev / _NUCLEON_GEV, 1)
        lengths = length_m / _interaction_length(crystal, nucleons)
        if lengths > MOST_INTERACTION_LENGTHS:
            warnings.append(
                f"The path is about {100 * lengths:.0f} % of a nuclear interaction length, above "
                f"{100 * MOST_INTERACTION_LENGTHS:g} %: the model leaves out the strong force, "
                "so no particle is absorbed or scattered by it."
            )
        if nucleons > ELEMENTS[crystal.material].mass:
            warnings.append(
                "The projectile is larger than the crystal's nuclei: the model leaves out its "
                "size, and so has too many of the widest collisions."
            )
    return warnings


def scattering_radius(crystal: Crystal, pv_gev: float, well_depth_ev: float) -> float:
    """R_mult in m, carried over from a unit charge in Si(110).

    It is where scattering within the length R·θc reaches √(d/R), so it goes as √(d·X₀/√V₀).
    An ion moves like a unit charge with its pv per charge.
    """

    def scale(period: float, length: float, depth: float) -> float:
        return math.sqrt(period * length / math.sqrt(depth))

    charge = abs(float(crystal.charge))
    own = scale(float(crystal.period), radiation_length(crystal), well_depth_ev / charge)
    return multiple_scattering_radius(pv_gev / charge) * own / scale(*_SILICON_110)


def radiation_length(crystal: Crystal) -> float:
    """X₀ in m, by Tsai's formula with the Coulomb correction."""
    z = ELEMENTS[crystal.material].atomic_number
    a2 = (FINE_STRUCTURE * z) ** 2
    coulomb = a2 * (1 / (1 + a2) + 0.20206 - 0.0369 * a2 + 0.0083 * a2**2 - 0.002 * a2**3)
    logs = z**2 * (math.log(184.15 / z ** (1 / 3)) - coulomb) + z * math.log(1194 / z ** (2 / 3))
    return 1 / (4 * FINE_STRUCTURE * _ELECTRON_RADIUS**2 * _atoms(crystal) * logs * ANGSTROM_PER_M)


def highland_width(crystal: Crystal, pv_gev: float, length_m: float, mass_gev: float) -> float:
    """The rms in rad of the core of multiple scattering in one plane, in amorphous matter.

    (13.6 MeV/pv)·√t·(1 + 0.038·ln(t/β²)), where t = z²·L/X₀. It is rough below t = 10⁻³.
    """
    thickness = float(crystal.charge) ** 2 * length_m / radiation_length(crystal)
    speed_squared = pv_gev / _total_energy(pv_gev, mass_gev)
    correction = 1 + 0.038 * math.log(max(thickness / speed_squared, 1e-9))
    return 0.0136 / pv_gev * math.sqrt(thickness) * correction


def _total_energy(pv_gev: float, mass_gev: float) -> float:
    return (pv_gev + math.hypot(pv_gev, 2 * mass_gev)) / 2


def _atoms(crystal: Crystal) -> float:
    """Per Å³."""
    return ELEMENTS[crystal.material].lattice.atoms_per_cell / float(crystal.lattice_constant) ** 3


def _share_of_pv_lost(crystal: Crystal, energy: float, length_m: float, mass_gev: float) -> float:
    """By Bethe's formula. Its logarithm is held at 12, about where the density effect holds it."""
    slowness = max(mass_gev / energy, 1e-9) ** 2  # 1/γ²
    speed_squared, m = max(1 - slowness, 1e-12), ELECTRON_MASS_GEV * EV_PER_GEV
    ratio = 2 * m * speed_squared / slowness / MEAN_EXCITATION_EV[crystal.material]
    logarithm = min(max(math.log(ratio) - speed_squared, 1), 12)
    electrons = ELEMENTS[crystal.material].atomic_number * _atoms(crystal)
    per_length = 4 * math.pi * (float(crystal.charge) * E_SQUARED) ** 2 * electrons / m
    lost_gev = per_length * logarithm / speed_squared * length_m * ANGSTROM_PER_M / EV_PER_GEV
    return lost_gev * (1 + slowness) / (energy * speed_squared)


def _interaction_length(crystal: Crystal, nucleons: float) -> float:
    """In m, from the geometric cross section of two nuclei that must overlap by a nucleon."""
    radii = ELEMENTS[crystal.material].mass ** (1 / 3) + nucleons ** (1 / 3) - 1
    return 1 / (math.pi * (_NUCLEON_RADIUS * radii) ** 2 * _atoms(crystal) * ANGSTROM_PER_M)
