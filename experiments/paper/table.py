"""Table I: the mean of √(max V − V) over a period of silicon, in √eV."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import vrjax
from experiments.paper.common import silicon
from vrjax.files.series import write_series

TOLERANCE = 0.002

CASES = (("110", 1), ("111", 1), ("111", -1))
PRINTED = {
    "moliere": (3.77, 3.52, 2.86),
    "moliere-modified": (3.68, 3.43, 2.74),
    "doyle-turner": (3.6437, 3.387, 2.734),
    "doyle-turner-xray": (3.6439, 3.389, 2.729),
    "lobato": (3.6445, 3.389, 2.729),
}
# The intercepts of the paper's straight-line fits to experiments, with their errors.
MEASURED = dict(zip(CASES, [(3.39, 0.04), (3.0, 0.1), (2.9, 0.1)], strict=True))


class Entry(NamedTuple):
    model: str
    plane: str
    charge: int
    printed: float
    computed: float

    @property
    def deviation(self) -> float:
        return self.computed / self.printed - 1


def compute() -> list[Entry]:
    """The 15 calculated entries."""
    return [
        Entry(model, *case, printed, _limit(silicon(*case, model)))
        for model, row in PRINTED.items()
        for case, printed in zip(CASES, row, strict=True)
    ]


def failures(entries: list[Entry]) -> list[str]:
    """The names of the entries that are off by more than the tolerance, or are NaN."""
    return [
        f"{entry.model} ({entry.plane}) {entry.charge:+d}"
        for entry in entries
        if not abs(entry.deviation) <= TOLERANCE
    ]


def write(folder: Path) -> list[Entry]:
    entries = compute()
    print("Table I, in √eV    plane  charge  printed  computed  deviation")
    for entry in entries:
        print("{:<18} ({})  {:+6d}  {:<7}  {:8.4f}  {:+9.3%}".format(*entry, entry.deviation))
    model, plane, charge, printed, computed = zip(*entries, strict=True)
    measured, error = zip(*(MEASURED[entry.plane, entry.charge] for entry in entries), strict=True)
    write_series(
        folder / "table_1.csv",
        {
            "model": model,
            "plane": plane,
            "charge": charge,
            "computed_sqrt_ev": computed,
            "printed_sqrt_ev": printed,
            "deviation": [entry.deviation for entry in entries],
            "measured_sqrt_ev": measured,
            "measured_error_sqrt_ev": error,
        },
        provenance={},
    )
    return entries


def _limit(potential: vrjax.Potential) -> float:
    """χ₀ = 2·√(2/pv)·⟨√(max V − V)⟩, here at pv = 1 GeV."""
    return float(vrjax.mean_angle(potential, 1.0, np.inf)) / np.sqrt(8e-9)
