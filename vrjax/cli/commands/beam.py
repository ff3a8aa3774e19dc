"""`vrjax beam`: what a crystal, or a row of them, makes of a real beam."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from vrjax.cli.options.case import Output, Plot, angle_range, check_outputs, read_angle
from vrjax.cli.options.groups import BeamOptions, BendOptions, CrystalOptions, Json, option
from vrjax.cli.options.scattering import (
    Blur,
    Seed,
    check_particles,
    microradians,
    particles_option,
    read_beam_case,
    read_seed,
)
from vrjax.cli.output import MICRORADIAN, Row, print_json, print_rows, print_warnings

if TYPE_CHECKING:
    from vrjax.beams.summary import Peak, Summary
    from vrjax.cli.beam_methods import Exit

_MOST_BINS, _MOST_CRYSTALS = 100_000, 100
# The probability that the default range may leave out on each side.
_TAIL = 5e-4
_LEAST_COVERED = 1e-3


@dataclass(frozen=True)
class Alignment:
    """How many crystals there are, and how each is turned."""

    entry: Annotated[
        str | None,
        option(
            "--entry",
            "ANGLE",
            "Alignment",
            "Of the beam's axis to the planes, towards the bend: 0 (default) channels, and half "
            "the bend reflects. A list, such as 50urad,62urad, has one for each crystal.",
        ),
    ] = None
    crystals: Annotated[
        int | None,
        option(
            "--crystals",
            "COUNT",
            "Alignment",
            "In a row. By default each meets the reflected beam in the middle of its range.",
        ),
    ] = None

    def read(self, bend_rad: float) -> tuple[int, list[float]]:
        """The number of crystals, and the entry angles of all of them or of the first."""
        words = [] if self.entry is None else self.entry.split(",")
        entries = [read_angle("--entry", word) or 0.0 for word in words]
        count = max(len(entries), 1) if self.crystals is None else self.crystals
        if not 1 <= count <= _MOST_CRYSTALS:
            raise ValueError(f"--crystals must be from 1 to {_MOST_CRYSTALS}, got {count}.")
        if len(entries) not in (0, 1, count):
            raise ValueError(
                f"--entry has {len(entries)} angles for --crystals {count}. Give one for each "
                "crystal, or only the first's."
            )
        return count, entries or [0.0 if self.crystals is None else bend_rad / 2]


@dataclass(frozen=True)
class Tracking:
    """Monte Carlo in place of the solver."""

    particles: Annotated[
        int | None,
        particles_option("Scattering", "Track so many, in place of the solver."),
    ] = None
    seed: Seed = None
    particle_file: Annotated[
        Path | None,
        option("--particle-file", "FILE", "Scattering", "Write each tracked particle (.csv)."),
    ] = None

    def __post_init__(self) -> None:
        read_seed(self.seed)
        if self.particles is not None:
            check_particles(self.particles)
        elif self.seed is not None or self.particle_file:
            raise ValueError("--seed and --particle-file are for tracking. Give --particles too.")


def beam(
    crystal: CrystalOptions,
    beam: BeamOptions,
    bend: BendOptions,
    alignment: Alignment,
    blur: Blur,
    tracking: Tracking,
    start: Annotated[
        str | None, option("--from", "ANGLE", "Bins", "The lowest edge, such as -250urad.")
    ] = None,
    stop: Annotated[str | None, option("--to", "ANGLE", "Bins", "The highest edge.")] = None,
    bins: Annotated[int, typer.Option(metavar="COUNT", rich_help_panel="Bins")] = 500,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """A real beam, with scattering: how much is channeled, reflected or lost, and its exit angles.

    Example: vrjax beam Si 110 --momentum 400 --length 2mm --radius 10m --plot beam.png

    Exit angles are from the beam's axis, positive against the bend. Bare numbers are GeV, m, rad.
    """
    if not 1 <= bins <= _MOST_BINS:
        raise ValueError(f"--bins must be from 1 to {_MOST_BINS:,}, got {bins}.")
    asked = read_angle("--from", start), read_angle("--to", stop)
    angle_range(asked, (-math.inf, math.inf))
    _check_files(output, plot, tracking.particle_file)
    case = read_beam_case(crystal, beam, bend, blur)
    count, first_entries = alignment.read(case.bend_rad)

    from vrjax.beams.summary import quantiles
    from vrjax.cli.beam_passage import Passage

    passage = Passage(case, count, tracking.particles, read_seed(tracking.seed))
    entries = passage.completed(first_entries)
    found = passage.run(entries)
    summary = passage.summary(found, entries)
    low, high = quantiles(passage.edges, found.below(passage.edges), [_TAIL, 1 - _TAIL])
    margin = (high - low) / 100 + (passage.edges[-1] - passage.edges[0]) * 1e-9
    edges = np.linspace(*angle_range(asked, (low - margin, high + margin)), bins + 1)
    probability = np.diff(found.below(edges))

    angles = ", ".join(microradians(entry) for entry in entries[:6])
    details = [f"{count} crystals"] * (count > 1) + [f"entry {angles}{', …' * (count > 6)} µrad"]
    title = case.title(*details)
    given = case.given | {
        "crystals": count,
        "method": "solver" if tracking.particles is None else "tracking",
        "particles": tracking.particles,
        "seed": None if tracking.particles is None else read_seed(tracking.seed),
    }
    if output or tracking.particle_file:
        from vrjax.files.series import write_series

        provenance = given | {"entry_urad": " ".join(map(str, entries / MICRORADIAN))}
        if count == 1:
            provenance["entry_urad"] = entries[0] / MICRORADIAN
        if output:
            columns = {"low_rad": edges[:-1], "high_rad": edges[1:], "probability": probability}
            write_series(output, columns, provenance)
        if tracking.particle_file and found.particles:
            write_series(tracking.particle_file, found.particles, provenance)
    if plot:
        from vrjax.plots.beam import plot_beam
        from vrjax.plots.style import save

        save(plot_beam(edges, probability, summary, title), plot)

    warnings = case.warnings(count) + passage.warnings(summary, entries)
    if probability.sum() < _LEAST_COVERED:
        warnings.append(
            f"The bins hold only {100 * probability.sum():.1f} % of the beam, which lies between "
            f"{microradians(low)} and {microradians(high)} µrad. Check --from and --to."
        )
    if json:
        results = _results(summary, found, tracking.particles) | {
            "critical_angle_urad": passage.critical / MICRORADIAN,
            "covered": probability.sum(),
            "edges_urad": edges / MICRORADIAN,
            "probability": probability,
        }
        print_json(given | {"entry_urad": entries / MICRORADIAN} | results | {"warnings": warnings})
    else:
        files = ", ".join(str(path) for path in (output, tracking.particle_file, plot) if path)
        hint = "none; give -o beam.csv or --plot beam.png"
        rows = _rows(summary, found, tracking.particles)
        print_rows(title, [*rows, Row("files", "Files", files or hint)])
        print_warnings(warnings)


def _check_files(output: Path | None, plot: Path | None, particle_file: Path | None) -> None:
    check_outputs(output, plot, None)
    check_outputs(particle_file, None, None)
    if output and particle_file and output.resolve() == particle_file.resolve():
        raise ValueError(f"-o and --particle-file both name {output}. Give each its own file.")


def _results(summary: "Summary", found: "Exit", particles: int | None) -> dict[str, Any]:
    results = {
        "channeled": summary.channeled,
        "channeled_error": _error(summary.channeled, particles),
        "dechanneled_or_captured": summary.between,
        "reflected_or_passing": summary.main,
        "nuclear_exposure": found.nuclear_exposure,
    }
    for name, peak in (("channeled", summary.channeled_peak), ("main", summary.main_peak)):
        results[f"{name}_peak_urad"] = peak and peak.place / MICRORADIAN
        results[f"{name}_width_urad"] = peak and peak.width / MICRORADIAN
    moments = summary.main_moments
    results["main_mean_urad"] = moments and moments.place / MICRORADIAN
    results["main_rms_urad"] = moments and moments.width / MICRORADIAN
    return results


def _rows(summary: "Summary", found: "Exit", particles: int | None) -> list[Row]:
    def placed(peak: "Peak") -> str:
        return "peak at {} µrad, σ = {} µrad".format(*_rounded(peak))

    rows = []
    for name, share, peak in summary.parts():
        text = f"{100 * share:4.1f}"
        if error := _error(share, particles):
            digits = max(1, -math.floor(math.log10(100 * error)))
            text = f"{100 * share:{3 + digits}.{digits}f} ± {100 * error:.{digits}f}"
        rows.append(Row(name, name, f"{text} %, {placed(peak)}" if peak else f"{text} %"))
    if summary.merged and summary.main_peak:
        rows.append(Row("whole", "The whole beam", placed(summary.main_peak)))
    if summary.main_moments:
        text = "{} µrad, {} µrad".format(*_rounded(summary.main_moments))
        rows.append(Row("moments", "Their mean and rms", text))
    return [*rows, Row("exposure", "Nuclear exposure", f"{found.nuclear_exposure:.3f}")]


def _rounded(peak: "Peak") -> list[str]:
    """Both in µrad, to about a hundredth of the width."""
    digits = max(0, 2 - math.floor(math.log10(max(peak.width / MICRORADIAN, 1e-6)) + 0.5))
    return [f"{angle / MICRORADIAN:z.{digits}f}" for angle in peak]


def _error(share: float, particles: int | None) -> float | None:
    """Binomial, but at least one particle: a count of none is not exact."""
    if particles is None:
        return None
    return math.sqrt(max(share * (1 - share), 1 / particles) / particles)
