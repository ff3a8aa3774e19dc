"""The particle and its pv in each row of a table of measurements."""

import contextlib
from typing import Any, cast

import numpy as np

from vrjax.files import ions
from vrjax.files.measurements.titles import BEAMS
from vrjax.files.notes import Remark
from vrjax.files.tables.columns import Column, Vector
from vrjax.files.units import MASS, NUMBER, SHARES
from vrjax.numerics.arguments import POSITIVE, Rule
from vrjax.physics import species as particles
from vrjax.physics.species import Measure, Particle
from vrjax.potentials.base import CHARGED

_WHOLE = Rule(lambda x: 0 < x < 1000 and x == round(x), "a positive whole number")


def read_beams(columns: dict[str, Column], notes: list[str]) -> tuple[Vector, Vector]:
    """The charge and pv of each row."""
    measures = [meaning for meaning in BEAMS if meaning in columns]
    if not measures:
        raise ValueError(
            f"{columns['angle'].source} does not give the beam. Add a column, or an option, for "
            "its momentum, energy, kinetic energy or pv."
        )
    projectiles = _projectiles(columns, notes)
    first, *others = [_pv(columns[name], name, projectiles, notes) for name in measures]
    for name, other in zip(measures[1:], others, strict=True):
        for index in np.flatnonzero(abs(other / first - 1) > 0.02):
            raise columns[name].error(
                index,
                f"this gives pv = {other[index]:.4g} GeV, but {columns[measures[0]].title!r} "
                f"gives {first[index]:.4g} GeV. Correct or delete one of them.",
            )
    for projectile, rows in _rows_of_each(projectiles).items():
        notes += [remark for remark in projectile.notes if remark not in notes]
        if shares := ions.describe_momenta(projectile, first[rows[0]]):
            notes.append(Remark(f"The first row of {projectile.name} has p = {shares}."))
    return np.array([projectile.charge for projectile in projectiles], dtype=float), first


def _projectiles(columns: dict[str, Column], notes: list[str]) -> list[Particle]:
    named = _named(columns)
    if "charge" in columns:
        cells = [(row, particles.sign_first(cell)) for row, cell in columns["charge"].cells]
        charges = columns["charge"]._replace(cells=cells).numbers(NUMBER, CHARGED).tolist()
    elif "Z" in columns and not named:
        charges = columns["Z"].numbers(NUMBER, _WHOLE).tolist()
        notes.append(f"The column {columns['Z'].title!r} was taken as the projectile's charge.")
    elif named:
        charges = [particle.charge for particle in named]
    else:
        for name, what in [("mass", "a mass"), ("A", "a mass number")]:
            if name in columns:
                raise columns[name].error(0, f"{what} needs a charge. Give one, or the particle.")
        notes.append("No particle is named, so the beam was taken to be protons.")
        return [particles.find_particle("proton")] * len(columns["angle"].cells)

    masses = _numbers(columns, "mass")
    if named:
        found = columns.get("charge", columns["angle"]).each(
            particles.in_charge_state, named, charges
        )
        pairs = zip(found, masses, strict=True)
        return [particle._replace(mass_gev=mass or particle.mass_gev) for particle, mass in pairs]
    bare = map(particles.unnamed, [f"charge {charge:g}" for charge in charges], charges, masses)
    pairs = zip(bare, _numbers(columns, "A"), strict=True)
    return [particle._replace(nucleons=round(a)) if a else particle for particle, a in pairs]


def _named(columns: dict[str, Column]) -> list[Particle] | None:
    """The particles, by name, by PDG ID or by Z and A. Where several say so, they must agree."""

    def by_name(cell: str, nucleons: float | None) -> Particle:
        if cell.lstrip("-").isdecimal():
            raise ValueError(f"{cell} is no name. Call a column of PDG IDs 'pdg_id'.")
        with contextlib.suppress(ValueError):
            if nucleons:
                return particles.find_particle(f"{nucleons:g}{cell}")  # Xe, and A = 129.
        return particles.find_particle(cell)

    def agreed(first: Particle, second: Particle) -> Particle:
        if not first.name.startswith(f"{second.name}(") and first.name != second.name:
            raise ValueError(f"this is {second.name}, but the row's particle is {first.name}.")
        return first

    def having(field: str, particle: Particle, number: float) -> None:
        if number != (getattr(particle, field) or particle.charge):
            raise ValueError(
                f"{number:g} does not fit the row's particle, {particle.name}. "
                "If the column is not about the projectile, rename it."
            )

    z, a = (_numbers(columns, name) for name in "ZA")
    names = columns.get("particle")
    named = names.each(by_name, names.names(str), a) if names else None
    if "pdg_id" in columns:
        by_id = columns["pdg_id"].names(particles.find_particle)
        named = columns["pdg_id"].each(agreed, named or by_id, by_id)
    if named is None and {"Z", "A"} <= set(columns):
        return columns["Z"].each(lambda z, a: particles.nucleus(round(z), round(a)), z, a)
    for name, field, numbers in [("Z", "atomic_number", z), ("A", "nucleons", a)]:
        if named and name in columns:
            columns[name].each(having, [field] * len(named), named, numbers)
    return named


def _numbers(columns: dict[str, Column], name: str) -> list[Any]:
    """The masses, Z or A, or None for each row if that column is absent."""
    if name not in columns:
        return [None] * len(columns["angle"].cells)
    return columns[name].numbers(*(MASS, POSITIVE) if name == "mass" else (NUMBER, _WHOLE)).tolist()


def _pv(column: Column, meaning: str, projectiles: list[Particle], notes: list[str]) -> Vector:
    measure, per = cast(tuple[Measure, str], BEAMS[meaning])
    pv_gev = np.empty(len(projectiles))
    for projectile, rows in _rows_of_each(projectiles).items():
        part = column._replace(cells=[column.cells[row] for row in rows])
        gev = part.numbers(ions.beam_dimension(measure, projectile, per), POSITIVE)
        pv_gev[rows] = part.each(
            particles.pv_gev, [measure] * len(rows), gev, [projectile.mass_gev] * len(rows)
        )
        for unit in {reading.unit or part.unit for reading in part.readings()}:
            stated = unit if any(ions.has_share(unit, share) for share in SHARES) else unit + per
            doubt = ions.total_energy_doubt(measure, stated, gev, projectile)
            notes += [doubt] if doubt and doubt not in notes else []
    return pv_gev


def _rows_of_each(projectiles: list[Particle]) -> dict[Particle, list[int]]:
    rows: dict[Particle, list[int]] = {}
    for row, projectile in enumerate(projectiles):
        rows.setdefault(projectile, []).append(row)
    return rows
