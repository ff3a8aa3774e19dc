"""The two layouts in which Geant4 keeps a crystal's planar potential."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vrjax.files.atomic import StrPath
from vrjax.files.notes import note
from vrjax.files.potentials.plausibility import check_shape, is_field, is_relative_density
from vrjax.files.tables.columns import Column
from vrjax.files.tables.numbers import decimal_marks, is_number, read_number
from vrjax.files.tables.table import split_lines
from vrjax.files.tables.text import MAX_BYTES, decode
from vrjax.files.units import ATOMIC_LENGTH, NUMBER, POTENTIAL_ENERGY
from vrjax.numerics.arguments import FINITE, POSITIVE
from vrjax.physics.spelling import tidy
from vrjax.potentials.sampled import Samples, Vector, ends_agree, is_smoother_open, noise_of

AXIAL = "is an axial (two-dimensional) potential. Volume reflection needs a planar one, V(x)."

_OTHER_FILES = {
    "atd": "the density of nuclei",
    "eld": "the density of electrons",
    **dict.fromkeys(("efx", "efy"), "the electric field"),
}
_CM = 1e8  # Å
_DENSE = 1e19


def read_geant4(content: bytes, path: StrPath) -> Samples | None:
    """One period from an ECHARM or a FastSim file. None for a file of another kind."""
    head = list(_words(content[:4000]))
    for (row, counts), (_, periods) in itertools.pairwise(head):
        is_shape = len(counts) == len(periods) == 3 and all(map(str.isdecimal, counts))
        if is_shape and all(map(is_number, periods)) and not periods[0].isdecimal():
            if int(counts[0]) > 1 and int(counts[1]) * int(counts[2]) >= 1:
                return _read_echarm(content, path, row, list(map(int, counts)))
        elif sum(map(is_number, counts)) == len(counts):
            break
    row, words = next(
        ((row, words) for row, words in head if all(map(is_number, words[:4]))), (0, [])
    )
    # No table starts with 10²² or so: that is a number of atoms per cm³.
    return _read_fastsim(content, path, row) if words and _size(words[0]) > _DENSE else None


def _read_echarm(content: bytes, path: StrPath, first_row: int, shape: list[int]) -> Samples:
    """A line of three counts, a line of three periods in metres, then the values in eV."""
    if shape[1:] != [1, 1]:
        raise ValueError(f"{path}, with {shape[0]} × {shape[1]} × {shape[2]} points, {AXIAL}")
    cells, marks = _cells(content, path, first_row + 1)
    period = Column(str(path), "period", "m", cells[:1], marks).numbers(ATOMIC_LENGTH, POSITIVE)[0]
    energy = Column(str(path), "V", "eV", cells[3:], marks).numbers(POTENTIAL_ENERGY, FINITE)
    if energy.size != shape[0]:
        raise ValueError(
            f"{path}: row {first_row} announces {shape[0]} values, but there are {energy.size}."
        )
    if not 0.1 < period < 1000:
        raise ValueError(f"{path}: the period must be in metres, got {cells[0][1]}.")
    _check_kind(energy, path)
    check_shape(energy, path)
    noise = noise_of(np.arange(energy.size, dtype=float), energy)
    # ECHARM ends on its first point again. Geant4 reads as if it did not, so such files exist too.
    if ends_agree(energy, noise) and not is_smoother_open(energy, noise):
        energy = energy[:-1]
    return Samples(period * np.arange(energy.size) / energy.size, energy, period, noise)


def _check_kind(values: Vector, path: StrPath) -> None:
    """ECHARM writes fields and densities in the potential's layout."""
    name = re.fullmatch(r"(.*)_(atd|eld|efx|efy)(\.\w+)?", Path(path).name, re.IGNORECASE)
    if name:
        found = f"by its name it holds {_OTHER_FILES[name[2].lower()]}"
    elif is_relative_density(values) or is_relative_density(values[:-1]):
        found = "its values are positive with a mean of 1, as those of a density are"
    elif np.ptp(values) > 1e6 or is_field(values):
        found = "its values are those of an electric field"
    else:
        return
    beside = f"{name[1]}_pot{name[3] or ''}" if name else "whose name ends in _pot.txt"
    raise ValueError(f"{path} is no potential: {found}. Use the file {beside}.")


def _read_fastsim(content: bytes, path: StrPath, first_row: int) -> Samples:
    """Densities, amplitudes, the period, N, the depth and the least V, then N cubics for V′."""
    head = [word for row, words in _words(content[:4000]) if row >= first_row for word in words]
    elements = len(list(itertools.takewhile(lambda word: _size(word) > _DENSE, head)))
    if any(0 < _size(word) < 1 for word in head[2 * elements + 1 :][:1]):
        raise ValueError(f"{path}, with two periods, {AXIAL}")
    cells, marks = _cells(content, path, first_row)
    numbers = Column(str(path), "FastSim", "", cells, marks).numbers(NUMBER, FINITE)
    period_cm, intervals, depth, _ = np.pad(numbers, (0, 4 + 2 * elements))[2 * elements :][:4]
    records, width = numbers[2 * elements + 4 :], 4 * (3 + elements)
    if intervals < 1 or records.size != intervals * width:
        raise ValueError(
            f"{path} starts as a FastSim file of {elements} element(s) and {intervals:g} intervals,"
            f" which needs {intervals * width:g} coefficients, but there are {records.size}."
        )
    if not 0.1 < _CM * period_cm < 1000:
        raise ValueError(f"{path}: the period must be in cm, got {period_cm:g}.")

    # Each cubic is in the distance s ≤ 0 from its interval's right end.
    step, powers = period_cm / intervals, np.arange(1, 5)
    rises = records.reshape(-1, width)[:, :4] @ (-((-step) ** powers) / powers)
    energy = np.append(0, np.cumsum(rises - rises.mean()))[:-1]
    check_shape(energy, path)
    if abs(rises.sum()) > 0.01 * np.ptp(energy):
        raise ValueError(
            f"{path} does not hold a whole period: V ends {rises.sum():.3g} eV higher."
        )
    if abs(np.ptp(energy) - depth) > 0.02 * depth:
        note(f"{path} states a depth of {depth:g} eV, but its field gives {np.ptp(energy):.4g} eV.")
    x = _CM * step * np.arange(energy.size)
    # What the coefficients' rounding leaves in V shows in how far it misses its start.
    noise = max(noise_of(x, energy), min(abs(rises.sum()), 1e-6 * depth), 1e-8 * depth)
    return Samples(x, energy, _CM * period_cm, noise)


def _size(word: str) -> float:
    return float(read_number(word, ".,").value) if is_number(word) else 0


def _cells(content: bytes, path: StrPath, first_row: int) -> tuple[list[tuple[int, str]], str]:
    """Every word from that row on, and their decimal marks."""
    if len(content) > MAX_BYTES:
        raise ValueError(f"Cannot read {path}: it is over the limit of {MAX_BYTES / 1e6:g} MB.")
    cells = [(row, word) for row, words in _words(content) if row >= first_row for word in words]
    return cells, decimal_marks({word for _, word in cells}, " ")


def _words(content: bytes) -> Iterator[tuple[int, list[str]]]:
    for row, line in enumerate(split_lines(decode(content)[0]), start=1):
        words = re.sub(r"#.*|```.*|;|,(?=\s|$)", " ", tidy(line)).split()
        if len(words) == 1 and not is_number(words[0]):
            words = words[0].split(",")
        if words:
            yield row, words
