"""Writing the results of a beam test's fit as CSV."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from vrjax.files.atomic import StrPath
from vrjax.files.series import inert, write_series

if TYPE_CHECKING:
    from vrjax.fitting.beam_test.joint import BeamTestsFit
    from vrjax.fitting.beam_test.result import BeamFit

_POSITIONS = 512


def write_bins(path: StrPath, fits: Sequence["BeamFit"], settings: Sequence[Mapping]) -> None:
    """A line for each bin of each run, with that run's `settings`. What it lacks is left empty."""
    runs = [
        _bins(fit) | {k: [inert(x)] * fit.expected.size for k, x in own.items() if x is not None}
        for fit, own in zip(fits, settings, strict=True)
    ]
    columns = {
        name: np.array([x for run in runs for x in run.get(name, [""] * len(run["pull"]))], object)
        for name in dict.fromkeys(name for run in runs for name in run)
    }
    write_series(path, columns, {})


def write_potential(path: StrPath, result: "BeamTestsFit", provenance: Mapping[str, Any]) -> None:
    """One period with its error, for a unit positive charge. `read_potential` reads it back."""
    x = float(result.potential.period) * np.linspace(0, 1, _POSITIONS + 1)
    columns = {"potential_ev": result.potential(x), "error_ev": result.potential_error(x)}
    write_series(path, {"x_angstrom": x} | columns, provenance)


def _bins(fit: "BeamFit") -> dict[str, list[Any]]:
    histogram = fit.histogram
    columns: dict[str, Any] = {}
    axes = {"entry": histogram.entry_edges_rad, "deflection": histogram.deflection_edges_rad}
    edges = {name: values for name, values in axes.items() if values is not None}
    indices = np.indices(histogram.counts.shape).reshape(len(edges), -1)
    for (name, values), index in zip(edges.items(), indices, strict=True):
        columns |= {f"{name}_low_rad": values[index], f"{name}_high_rad": values[index + 1]}
    columns |= {"counts": histogram.counts.astype(int), "expected": fit.expected, "pull": fit.pulls}
    return {name: array.ravel().tolist() for name, array in columns.items()}
