"""`vrjax fit-beam`: the crystal and the telescope behind the histogram of a beam test."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import vrjax
from vrjax.cli.command import in_terms_of
from vrjax.cli.options.case import Output, Plot, check_outputs, read_angle
from vrjax.cli.options.groups import BeamOptions, CrystalOptions, Json, option, read_positive
from vrjax.cli.options.histogram import HistogramOptions, reading_json, reading_rows
from vrjax.cli.options.objects import OPTIONS
from vrjax.cli.options.subject import read_subject
from vrjax.cli.output import MICRORADIAN, Row, print_json, print_rows, print_warnings
from vrjax.cli.progress import progress
from vrjax.files import units
from vrjax.files.notes import Remark

if TYPE_CHECKING:
    from vrjax.fitting.beam_test.fit import BeamFit

_LABELS = {
    "bend_urad": ("Bend", "µrad"),
    "entry_offset_urad": ("Zero of the entry angle", "µrad"),
    "entry_resolution_urad": ("Entry resolution", "µrad"),
    "exit_resolution_urad": ("Exit resolution", "µrad"),
    "divergence_urad": ("Divergence", "µrad"),
    "orientation_spread_urad": ("Spread of orientation", "µrad"),
    "u": ("Thermal amplitude u", "Å"),
    "potential_scale": ("Scale on the potential", ""),
    "entry_scale": ("Scale of the entry axis", ""),
}
_FREE = {"u": "u", "scale": "potential_scale", "spread": "orientation_spread"}


@dataclass(frozen=True)
class Model:
    """What is known, and what else to fit."""

    length: Annotated[
        str | None, option("--length", "LENGTH", "Fit", "The crystal's, such as 2mm. Required.")
    ] = None
    free: Annotated[
        list[str] | None,
        option("--free", "NAMES", "Fit", "More to fit: u, scale (on V), spread (of orientation)."),
    ] = None
    bend: Annotated[
        str | None, option("--bend", "ANGLE", "Fit", "To start from, if no peak is channeled.")
    ] = None
    divergence: Annotated[
        str | None,
        option("--divergence", "ANGLE", "Fit", "For deflection alone; fitted by default."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        if self.length is None:
            raise ValueError("Give the crystal's --length, such as 2mm.")
        words = [word.strip() for names in self.free or () for word in names.split(",")]
        for word in words:
            if word not in (*_FREE, *_FREE.values()):
                raise ValueError(f"--free takes {', '.join(_FREE)}; got {word!r}.")
        return {
            "length_m": read_positive("--length", self.length, units.LENGTH),
            "free": [_FREE.get(word, word) for word in words],
            "bend_rad": read_angle("--bend", self.bend),
            "divergence_rad": read_angle("--divergence", self.divergence),
        }


def fit_beam(
    file: Annotated[
        Path, typer.Argument(help="A histogram or a list of events: .root, .csv or .npz.")
    ],
    source: HistogramOptions,
    crystal: CrystalOptions,
    beam: BeamOptions,
    known: Model,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Fit a beam test's histogram: the bend, the zero of the entry angle, and the resolutions.

    Example: vrjax fit-beam run.root Si 110 --momentum 400 --length 2mm --plot fit.png

    It needs no starting values, and finds each axis's sign. Bare numbers are GeV, m and rad.
    """
    arguments = known.arguments()
    check_outputs(output, plot, None)
    if output and output.exists() and file.exists() and output.samefile(file):
        raise ValueError(f"Cannot write {output}: it is the file that is being fitted.")
    histogram = source.read(file)
    subject = read_subject(crystal, beam)
    with in_terms_of(OPTIONS), progress("Preparing") as advance:
        fit = vrjax.fit_beam(
            histogram,
            subject.crystal,
            subject.pv_gev,
            mass_gev=subject.mass_gev,
            progress=lambda done, total: advance(
                label=f"Solving entry angle {done + 1} of {total}" if done < total else "Fitting"
            ),
            **arguments,
        )

    length_m = arguments["length_m"]
    title = f"{subject.title}\n{file.name}, L = {1e3 * length_m:.5g} mm"
    if not fit.converged:
        title = f"NOT CONVERGED: {title}"
    given = subject.given | {"file": str(file), "histogram": source.histogram}
    given["length_m"] = length_m
    parameters, errors = _in_microradians(fit.parameters), _in_microradians(fit.errors)
    if output:
        from vrjax.files.series import write_series

        write_series(output, _columns(fit), given | {"converged": fit.converged} | parameters)
    if plot:
        from vrjax.plots.beam_fit import plot_beam_fit
        from vrjax.plots.style import save

        save(plot_beam_fit(fit, title), plot)
    warnings = [*fit.warnings, *map(Remark, histogram.notes)]
    if json:
        keys = ("deviance", "expected_deviance", "entry_sign", "deflection_sign")
        results = {"parameters": parameters, "errors": errors} | {k: getattr(fit, k) for k in keys}
        results |= {"radius_m": length_m / fit.parameters["bend_rad"], "warnings": warnings}
        print_json({"converged": fit.converged} | given | reading_json(histogram) | results)
    else:
        files = ", ".join(str(path) for path in (output, plot) if path)
        hint = "none; give -o fit.csv or --plot fit.png"
        rows = [*_rows(fit, parameters, errors), *reading_rows(histogram)]
        print_rows(title, [*rows, Row("files", "Files", files or hint)])
        print_warnings(warnings)


def _in_microradians(values: dict[str, float]) -> dict[str, float]:
    return {
        name.replace("_rad", "_urad"): value / MICRORADIAN if name.endswith("_rad") else value
        for name, value in values.items()
    }


def _columns(fit: "BeamFit") -> dict[str, Any]:
    """A row for each bin."""
    histogram = fit.histogram
    columns: dict[str, Any] = {}
    axes = {"entry": histogram.entry_edges_rad, "deflection": histogram.deflection_edges_rad}
    edges = {name: values for name, values in axes.items() if values is not None}
    indices = np.indices(histogram.counts.shape).reshape(len(edges), -1)
    for (name, values), index in zip(edges.items(), indices, strict=True):
        columns |= {f"{name}_low_rad": values[index], f"{name}_high_rad": values[index + 1]}
    bins = {"counts": histogram.counts.astype(int), "expected": fit.expected, "pull": fit.pulls}
    return columns | {name: array.ravel() for name, array in bins.items()}


def _rows(fit: "BeamFit", parameters: dict[str, float], errors: dict[str, float]) -> list[Row]:
    rows = []
    for key, value in parameters.items():
        (label, unit), error = _LABELS[key], errors[key]
        if math.isnan(value):
            rows.append(Row(key, label, "part of the exit's, for deflection alone"))
        elif 0 < error < math.inf:
            digits = max(0, 1 - math.floor(math.log10(error)))
            rows.append(Row(key, label, f"{value:z.{digits}f} ± {error:.{digits}f}", unit))
        else:
            rows.append(Row(key, label, f"{value:.4g} {unit}, undetermined"))
    signs = [f"deflection positive {'against' if fit.deflection_sign > 0 else 'towards'} the bend"]
    if fit.histogram.entry_edges_rad is not None:
        signs.append(f"entry angle {'towards' if fit.entry_sign > 0 else 'against'} it")
    deviance = f"{fit.deviance:,.0f}; chance alone would give {fit.expected_deviance:,.0f}"
    return [*rows, Row("deviance", "Deviance", deviance), Row("signs", "Signs", ", ".join(signs))]
