"""Reading a tabulated potential: two columns, or one of Geant4's layouts."""

import numpy as np

from vrjax.files.atomic import StrPath
from vrjax.files.notes import note
from vrjax.files.potentials.geant4 import AXIAL, read_geant4
from vrjax.files.potentials.plausibility import check_plausible, check_shape
from vrjax.files.tables.columns import Column, cut_columns, find_columns, ignored_note, split_title
from vrjax.files.tables.numbers import is_number
from vrjax.files.tables.table import Row, Table, parse_table
from vrjax.files.tables.text import MAX_BYTES, read_start
from vrjax.files.units import ATOMIC_LENGTH, NUMBER, POTENTIAL_ENERGY
from vrjax.numerics.arguments import FINITE
from vrjax.potentials import sampled
from vrjax.potentials.base import CHARGED, checked_charge, parameter
from vrjax.potentials.fourier import FourierPotential
from vrjax.potentials.piecewise import PiecewisePotential
from vrjax.potentials.sampled import Samples, Vector, noise_of

_MEANINGS = {
    **dict.fromkeys(("x", "position", "coordinate", "distance"), "position"),
    **dict.fromkeys(("v", "u", "potential", "pot", "energy", "potentialenergy"), "potential"),
    "y": "y",
    "charge": "charge",
}
_OTHER_QUANTITIES = {"charge", "density", "rho", "ρ", "atd", "eld", "field", "efx", "efy", "force"}


def read_potential(
    path: StrPath, *, charge: float = 1, period: float | None = None
) -> FourierPotential | PiecewisePotential:
    """One period of the potential energy of a unit positive charge, times `charge`.

    The file is a table of x and V, in Å and eV unless it states units, or a planar potential in
    Geant4's ECHARM or FastSim layout. The period's last point may repeat its first. `period` in Å
    is needed only for unevenly spaced points that do not. The result is without the table's
    rounding noise, and has an average of zero: a Fourier series, or polynomial pieces if the table
    has a cusp. What is doubtful or was left out raises a warning.
    """
    charge = checked_charge(charge)
    period = None if period is None else float(parameter("period", period))
    content = read_start(path, MAX_BYTES + 1)
    samples = read_geant4(content, path)
    if samples is None:
        samples = _read_columns(parse_table(content, str(path)), path, period)
    elif period is not None and abs(period / samples.period - 1) > 1e-6:
        note(f"{path} has its own period, {samples.period:g} Å, so {period:g} Å was not used.")
    check_plausible(samples, path)
    return sampled.potential_through(samples, charge)


def _read_columns(table: Table, path: StrPath, period: float | None) -> Samples:
    positions, energies, charge = _two_columns(table, path)
    has_unit = positions.unit or all(reading.unit for reading in positions.readings())
    x = positions._replace(unit=positions.unit or "Å").numbers(ATOMIC_LENGTH, FINITE)
    energy = energies._replace(unit=energies.unit or "eV").numbers(POTENTIAL_ENERGY, FINITE)
    order = np.argsort(x, kind="stable")
    for index in np.flatnonzero(np.diff(x[order]) == 0):
        twin = positions.cells[order[index]][0]
        raise positions.error(order[index + 1], f"the same x as in row {twin}. Give each x once.")
    x, energy = _evened(x[order]), energy[order]
    check_shape(energy, path)

    span = x[-1] - x[0]
    if period is None:
        period = span if _repeats_first_point(x, energy) else span + _last_step(x, path)
    if span > period * (1 + 1e-3):
        raise ValueError(f"{path} covers {span:g} Å, which is more than the period {period:g} Å.")
    # Planes are 0.9 to 3.3 Å apart, and a period of exactly 1 is probably x/d.
    if not has_unit and (not 0.6 < period < 20 or abs(period - 1) < 1e-4):
        raise ValueError(
            f"{path}: x has no unit, and its period of {period:g} does not look like Å. "
            "Add a header such as 'x [nm], V [eV]'."
        )
    keep = slice(-1 if period - span < (x[-1] - x[-2]) / 4 else None)
    x, energy = x[keep], energy[keep]
    return Samples(x, energy / charge, period, noise_of(x, energy) / abs(charge))


def _two_columns(table: Table, path: StrPath) -> tuple[Column, Column, float]:
    """x, V, and the charge that V is for."""
    found = find_columns(table, _meaning)
    if found is None or len(found.known.keys() - {"charge"}) < 2:
        start = next((i for i, row in enumerate(table.rows) if _is_point(row)), None)
        if start is None:
            raise ValueError(f"{path} has no rows with two numbers, x and V.")
        first = table.rows[start]
        # A faulty first point must not pass for a title.
        while start and _is_half_point(table.rows[start - 1]):
            start -= 1
        if len(first.cells) > 2:
            raise ValueError(
                f"{path}, row {first.number}: there are {len(first.cells)} columns. Name the two "
                f"to use 'x' and 'V' in a header. A table of x, y and V {AXIAL}"
            )
        above = table.rows[start - 1].cells if start else []
        titles = above if len(above) == 2 else ["x", "V"]
        if _OTHER_QUANTITIES.intersection(split_title(titles[1])[0]):
            raise ValueError(f"{path} holds {titles[1]!r}, but the potential energy is needed.")
        body = table._replace(rows=table.rows[start:])
        found = cut_columns(body, titles, {"position": 0, "potential": 1})
    columns, ignored, charge = found.known, found.ignored, 1.0
    # `vrjax potential` writes the one charge on every row.
    if (stated := columns.pop("charge", None)) and len({cell for _, cell in stated.cells}) > 1:
        ignored.append(stated.title)
    elif stated and (charge := stated.numbers(NUMBER, CHARGED)[0]) != 1:
        found.notes.append(f"V is for the charge {charge:g}, and was divided by it.")
    is_ours = "vrjax_version" in ignored  # The other columns only say how it was made.
    for remark in [*found.notes, *ignored_note([] if is_ours else ignored)]:
        note(f"{path}: {remark}")
    if len(columns) == 3:
        raise ValueError(f"{path} {AXIAL}")
    position = columns.get("position") or columns["y"]
    return position, columns.get("potential") or columns["y"], charge


def _meaning(title: str) -> str | None:
    name = "".join(split_title(title)[0])
    return _MEANINGS.get(name.removesuffix("x") or name)


def _is_point(row: Row) -> bool:
    return not row.commented and row.count_numbers() > 1 and is_number(row.cells[0])


def _is_half_point(row: Row) -> bool:
    return not row.commented and row.count_numbers() == 1 and len(row.cells) <= 2


def _evened(x: Vector) -> Vector:
    """Evenly spaced positions, if `x` is those but for its rounding."""
    index = np.arange(x.size)
    even = np.polynomial.Polynomial.fit(index, x, 1)(index) if x.size > 2 else x
    allowed = min(sampled.rounding_steps(x).max() + 1e-6 * np.ptp(x), 0.6 * np.ptp(x) / x.size)
    return even if abs(even - x).max() <= allowed else x


def _repeats_first_point(x: Vector, energy: Vector) -> bool:
    """Whether the last point is the first one again, a period later."""
    noise = noise_of(x, energy)
    if not sampled.ends_agree(energy, noise):
        return False
    steps = np.diff(x)
    if not np.allclose(steps, steps[0]):
        return True
    # The ends also agree if they lie either side of a plane of symmetry. Then the grid starts
    # half a step from it, or else dropping a point would leave a kink.
    if abs(x[0] / steps[0] - 0.5) < 0.05 or sampled.is_smoother_open(energy, noise):
        return False
    return _roughness(energy[:-1]) < 8 * max(_roughness(energy), 30 * noise)


def _roughness(energy: Vector) -> float:
    """The size of the sixth differences across the seam of a periodic table."""
    return float(np.linalg.norm(np.diff(np.concatenate([energy[-6:], energy[:6]]), 6)))


def _last_step(x: Vector, path: StrPath) -> float:
    """The distance from the last point to the end of the period."""
    steps = np.diff(x)
    if not np.allclose(steps[[0, -1]], np.median(steps), rtol=0.05, atol=0):
        raise ValueError(
            f"{path}: the points are unevenly spaced, so the period is unknown. End the table "
            "with its first point again, one period later."
        )
    return float(np.median(steps))
