"""`vrjax fit-beam`: the crystal and the telescope behind the histograms of a beam test."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vrjax.cli.command import in_terms_of
from vrjax.cli.options.case import Output, Plot, check_not_source, check_outputs
from vrjax.cli.options.groups import BeamOptions, Json, option
from vrjax.cli.options.histogram import HistogramOptions, reading_json, reading_rows
from vrjax.cli.options.objects import OPTIONS, AtomOptions
from vrjax.cli.options.runs import Listed, RunOptions, read_tests
from vrjax.cli.output import MICRORADIAN, Row, print_json, print_rows, print_warnings
from vrjax.cli.progress import progress
from vrjax.files.beam_fits import write_bins, write_potential
from vrjax.files.notes import Remark
from vrjax.files.runs import is_list_of_runs

if TYPE_CHECKING:
    from vrjax.fitting.beam_test.joint import BeamTestsFit
    from vrjax.fitting.beam_test.result import BeamFit

_LABELS = {
    "bend_urad": ("Bend", "µrad"),
    "entry_offset_urad": ("Zero of the entry angle", "µrad"),
    "entry_resolution_urad": ("Entry resolution", "µrad"),
    "exit_resolution_urad": ("Exit resolution", "µrad"),
    "divergence_urad": ("Divergence", "µrad"),
    "orientation_spread_urad": ("Spread of orientation", "µrad"),
    "curvature_1": ("Curvature's term 1", ""),
    "curvature_2": ("Curvature's term 2", ""),
    "entry_tail_share": ("Share in the entry's tails", ""),
    "exit_tail_share": ("Share in the exit's tails", ""),
    "u": ("Thermal amplitude u", "Å"),
    "potential_scale": ("Scale on the potential", ""),
    "entry_scale": ("Scale of the entry axis", ""),
}
_FREE = {
    "u": "u",
    "scale": "potential_scale",
    "spread": "orientation_spread",
    "profile": "profile",
    "tails": "tails",
}


@dataclass(frozen=True)
class Freedom:
    """What else to fit."""

    free: Annotated[
        list[str] | None,
        option(
            "--free",
            "NAMES",
            "Fit",
            "More to fit: u, scale (on V), spread (of orientation), profile (of the bend), "
            "tails (of the telescope).",
        ),
    ] = None
    harmonics: Annotated[
        int, option("--harmonics", "N", "Fit", "Fit the potential's first N harmonics.")
    ] = 0
    save_potential: Annotated[
        Path | None,
        option("--save-potential", "FILE", "Fit", "Write it (.csv), for --potential to read."),
    ] = None

    def names(self) -> list[str]:
        words = [word.strip() for names in self.free or () for word in names.split(",")]
        for word in words:
            if word not in (*_FREE, *_FREE.values()):
                raise ValueError(f"--free takes {', '.join(_FREE)}; got {word!r}.")
        return [_FREE.get(word, word) for word in words]


def fit_beam(
    file: Annotated[
        Path,
        typer.Argument(
            help="A histogram or events (.root, .csv, .npz), or a list of runs (.toml)."
        ),
    ],
    source: HistogramOptions,
    crystal: AtomOptions,
    beam: BeamOptions,
    known: RunOptions,
    freedom: Freedom,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Fit a beam test's histograms: the bend, the telescope and, if asked, the potential.

    Example: vrjax fit-beam run.root Si 110 --momentum 400 --length 2mm --plot fit.png

    It needs no starting values, and finds each axis's sign. Bare numbers are GeV, m and rad.
    """
    free, saved = freedom.names(), freedom.save_potential
    check_outputs(output, plot, crystal.potential)
    check_outputs(saved, None, crystal.potential)
    with in_terms_of(OPTIONS | {"harmonics": "--harmonics"}):
        runs = read_tests(file, crystal, source, beam, known)
        _check_apart(output, saved, [file, *(run.file for run in runs)])
        result = _fitted(runs, free, freedom.harmonics)

    fits, is_list = result.fits, is_list_of_runs(file)
    converged = {"converged": fits[0].converged}
    titles = [_verdict(fit) + run.title for run, fit in zip(runs, fits, strict=True)]
    if output:
        settings = [
            run.given
            | converged
            | _in_microradians(fit.parameters)
            | {"run": n if is_list else None}
            for n, (run, fit) in enumerate(zip(runs, fits, strict=True), 1)
        ]
        write_bins(output, fits, settings)
    if saved:
        made = {"file": str(file), "harmonics": freedom.harmonics, "free": ",".join(free)}
        write_potential(saved, result, crystal.settings() | made | converged)
    if plot:
        from vrjax.plots.beam_fit import plot_beam_fit
        from vrjax.plots.style import save

        save(plot_beam_fit(result, titles), plot)

    prefixes = [f"Run {n}: " if is_list else "" for n in range(1, len(runs) + 1)]
    warnings = [_warnings(*each) for each in zip(runs, fits, prefixes, strict=True)]
    if json:
        each = [converged | _json(run, fit) for run, fit in zip(runs, fits, strict=True)]
        whole = converged | {"file": str(file), "runs": each} if is_list else each[0]
        print_json(whole | {"warnings": [text for own in warnings for text in own]})
        return
    files = ", ".join(str(path) for path in (output, saved, plot) if path)
    ending = [Row("files", "Files", files or "none; give -o fit.csv or --plot fit.png")]
    for run, fit, title, own in zip(runs, fits, titles, warnings, strict=True):
        rows = [*_rows(fit), *reading_rows(run.test.histogram)]
        print_rows(title, rows + ending if run is runs[-1] else rows)
        print_warnings(own)


def _check_apart(output: Path | None, saved: Path | None, inputs: list[Path]) -> None:
    written = [path.expanduser().resolve() for path in (output, saved) if path]
    if len(set(written)) < len(written):
        raise ValueError(f"-o and --save-potential both name {output}. Give each its own file.")
    for path, read in itertools.product(written, inputs):
        check_not_source(path, read, "is being fitted")


def _fitted(runs: list[Listed], free: list[str], harmonics: int) -> "BeamTestsFit":
    with progress("Preparing") as advance:
        from vrjax.fitting.beam_test.joint import fit_tests

        passes = 0

        def report(done: int, total: int) -> None:
            nonlocal passes
            passes += done == 0
            stage = f"{done} of {total} done" if done < total else "fitting"
            advance(label=f"Pass {passes}: {stage}")

        return fit_tests([run.test for run in runs], free, harmonics, 1.0, report)


def _verdict(fit: "BeamFit") -> str:
    """What must be read before any figure."""
    from vrjax.fitting.beam_test.result import POOR_FIT

    if not fit.converged:
        return "NOT CONVERGED: "
    if any(text.startswith(POOR_FIT) for text in fit.warnings):
        ratio = fit.deviance / fit.expected_deviance
        return f"POOR FIT: the deviance is {ratio:.2f} times chance, so the errors are widened.\n"
    return ""


def _warnings(run: Listed, fit: "BeamFit", prefix: str) -> list[str]:
    remarks = [Remark(prefix + text) for text in run.test.histogram.notes]
    return [*(prefix + text for text in fit.warnings), *remarks]


def _in_microradians(values: dict[str, float]) -> dict[str, float]:
    return {
        name.replace("_rad", "_urad"): value / MICRORADIAN if name.endswith("_rad") else value
        for name, value in values.items()
    }


def _json(run: Listed, fit: "BeamFit") -> dict[str, Any]:
    keys = ("deviance", "expected_deviance", "entry_sign", "deflection_sign")
    results = {key: _in_microradians(getattr(fit, key)) for key in ("parameters", "errors")}
    radius = {"radius_m": run.given["length_m"] / fit.parameters["bend_rad"]}
    given = run.given | reading_json(run.test.histogram)
    return given | results | {key: getattr(fit, key) for key in keys} | radius


def _rows(fit: "BeamFit") -> list[Row]:
    rows, errors = [], _in_microradians(fit.errors)
    for key, value in _in_microradians(fit.parameters).items():
        label, unit = _LABELS.get(key) or (key.replace("_", " ").capitalize(), "eV")
        if math.isnan(value):
            rows.append(Row(key, label, "part of the exit's, for deflection alone"))
        elif 0 < (error := errors[key]) < math.inf:
            digits = max(0, 1 - math.floor(math.log10(error)))
            rows.append(Row(key, label, f"{value:z.{digits}f} ± {error:.{digits}f}", unit))
        else:
            rows.append(Row(key, label, f"{value:.4g} {unit}, undetermined"))
    signs = [f"deflection positive {'against' if fit.deflection_sign > 0 else 'towards'} the bend"]
    if fit.histogram.entry_edges_rad is not None:
        signs.append(f"entry angle {'towards' if fit.entry_sign > 0 else 'against'} it")
    deviance = f"{fit.deviance:,.0f}; chance alone would give {fit.expected_deviance:,.0f}"
    return [*rows, Row("deviance", "Deviance", deviance), Row("signs", "Signs", ", ".join(signs))]
