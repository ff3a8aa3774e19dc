"""`vrjax beam`: what a crystal, or a row of them, makes of a real beam."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import vrjax
from vrjax.cli.command import in_terms_of
from vrjax.cli.options.case import Output, Plot, angle_range, check_outputs, read_angle
from vrjax.cli.options.faces import FaceOptions
from vrjax.cli.options.groups import BeamOptions, BendOptions, Json, option
from vrjax.cli.options.objects import OPTIONS, AtomOptions, ProfileOptions, listed
from vrjax.cli.options.scattering import (
    BeamCase,
    Blur,
    Seed,
    check_particles,
    microradians,
    particles_option,
    random_key,
    read_beam_case,
    read_seed,
)
from vrjax.cli.output import MICRORADIAN, Row, print_json, print_rows, print_warnings
from vrjax.cli.progress import progress
from vrjax.files.notes import Remark

if TYPE_CHECKING:
    from vrjax.beams.peaks import Peak
    from vrjax.beams.simulation import Simulation
    from vrjax.beams.summary import Summary

_MOST_BINS, _MOST_CRYSTALS = 100_000, 100
_FOR_A_SCAN = (
    "To scan one crystal's angle, use vrjax efficiency with --entry FROM:TO:COUNT, "
    "or vrjax orientation."
)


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
            "the bend reflects. A list, such as 50urad,62urad, gives crystals in a row.",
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

    def read(self) -> tuple[int, list[float]]:
        """The number of crystals, and the entry angles that were given: all, the first or none."""
        if self.entry and ":" in self.entry:
            raise ValueError(
                f"--entry takes no range: several angles are crystals in a row. {_FOR_A_SCAN}"
            )
        words = [] if self.entry is None else listed("--entry", self.entry)
        entries = [read_angle("--entry", word) or 0.0 for word in words]
        count = max(len(entries), 1) if self.crystals is None else self.crystals
        if not 1 <= count <= _MOST_CRYSTALS:
            raise ValueError(f"--crystals must be from 1 to {_MOST_CRYSTALS}, got {count}.")
        if len(entries) not in (0, 1, count):
            raise ValueError(
                f"--entry has {len(entries)} angles for --crystals {count}. Give one for each "
                "crystal, or only the first's."
            )
        return count, entries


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

    def key(self) -> Any:
        return None if self.particles is None else random_key(self.seed)


def beam(
    crystal: AtomOptions,
    beam: BeamOptions,
    bend: BendOptions,
    profile: ProfileOptions,
    alignment: Alignment,
    blur: Blur,
    tracking: Tracking,
    faces: FaceOptions,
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
    _check_files(output, plot, tracking.particle_file, crystal.potential)
    count, entries = alignment.read()
    if faces.beam() and (tracking.particles is None or count > 1):
        raise ValueError("The faces and the beam's size are for one crystal, with --particles.")
    with in_terms_of(OPTIONS):
        case = read_beam_case(crystal, beam, bend, profile, blur, **faces.crystal())
        entries = entries or [0.0 if alignment.crystals is None else case.crystal.bend_rad / 2]
        entries, found = _simulate(case, count, entries, tracking, faces.beam())
        found = found.rebinned(bins, *asked)
    summary, warnings = found.summary(), found.warnings()

    angles = ", ".join(microradians(entry) for entry in entries[:6])
    in_a_row = [f"{count} crystals in a row"] * (count > 1)
    title = case.title(*in_a_row, f"entry {angles}{', …' * (count > 6)} µrad")
    entries_urad = [entry / MICRORADIAN for entry in entries]
    given = (
        case.given
        | faces.crystal()
        | faces.beam()
        | {
            "crystals": count,
            "method": "solver" if tracking.particles is None else "tracking",
            "particles": tracking.particles,
            "seed": None if tracking.particles is None else read_seed(tracking.seed),
        }
    )
    listing = entries_urad[0] if count == 1 else " ".join(map(str, entries_urad))
    _write(found, output, tracking.particle_file, given | {"entry_urad": listing})
    if plot:
        from vrjax.plots.beam import plot_beam
        from vrjax.plots.style import save

        save(plot_beam(found.edges_rad, found.probability, summary, title), plot)

    if json:
        results = _results(found, summary)
        print_json(given | {"entry_urad": entries_urad} | results | {"warnings": warnings})
        return
    files = ", ".join(str(path) for path in (output, tracking.particle_file, plot) if path)
    hint = "none; give -o beam.csv or --plot beam.png"
    print_rows(title, [*_rows(found, summary, count), Row("files", "Files", files or hint)])
    if count > 1 and alignment.crystals is None:
        warnings.append(Remark(f"The {count} angles are those of crystals in a row. {_FOR_A_SCAN}"))
    print_warnings(warnings)


def _simulate(
    case: BeamCase, count: int, entries: list[float], tracking: Tracking, spot: dict[str, float]
) -> tuple[list[float], "Simulation"]:
    """With every crystal's entry angle."""
    from vrjax.beams.tracked import gaussian_particles
    from vrjax.setup.crystal import changed

    particles: Any = tracking.particles
    key = tracking.key()
    row = [changed(case.crystal, entry_angle_rad=np.asarray(entry)) for entry in entries]
    with progress("Solving" if key is None else "Tracking", particles) as advance:
        if len(row) < count:
            row = vrjax.aligned_row(row[0], case.beam, count, key=key)
        if spot and particles:
            impact, *size = spot.values()
            seed = read_seed(tracking.seed)
            particles = gaussian_particles(seed, case.beam, particles, impact, size)
        method: Any = {"particles": particles, "key": key, "progress": advance}
        found = vrjax.simulate(row, case.beam, smearing_rad=case.smearing_rad, **method)
    return [float(crystal.entry_angle_rad) for crystal in row], found


def _check_files(
    output: Path | None, plot: Path | None, particle_file: Path | None, source: Path | None
) -> None:
    check_outputs(output, plot, source)
    check_outputs(particle_file, None, source)
    if output and particle_file and output.resolve() == particle_file.resolve():
        raise ValueError(f"-o and --particle-file both name {output}. Give each its own file.")


def _write(
    found: "Simulation", output: Path | None, particle_file: Path | None, provenance: dict[str, Any]
) -> None:
    if not (output or particle_file):
        return
    from vrjax.files.series import write_series

    if output:
        edges, probability = found.edges_rad, np.asarray(found.probability)
        bins = {"low_rad": edges[:-1], "high_rad": edges[1:], "probability": probability}
        write_series(output, bins, provenance)
    if particle_file and found.particles:
        write_series(particle_file, found.particles, provenance)


def _results(found: "Simulation", summary: "Summary") -> dict[str, Any]:
    results: dict[str, Any] = {
        "channeled": summary.channeled,
        "channeled_error": summary.error(summary.channeled),
        "dechanneled_or_captured": summary.dechanneled_or_captured,
        "reflected_or_passing": summary.reflected_or_passing,
        "nuclear_exposure": found.nuclear_exposure,
        "absorbed": found.absorbed,
    }
    shapes = {
        ("channeled_peak_urad", "channeled_width_urad"): summary.channeled_peak,
        ("main_peak_urad", "main_width_urad"): summary.main_peak,
        ("main_mean_urad", "main_rms_urad"): summary.main_moments,
    }
    for (place, width), peak in shapes.items():
        results[place], results[width] = (x / MICRORADIAN for x in peak) if peak else (None, None)
    return results | {
        "peaks": [
            {"share": share, "peak_urad": place / MICRORADIAN, "width_urad": width / MICRORADIAN}
            for share, place, width in summary.peaks
        ],
        "critical_angle_urad": found.critical_angle_rad / MICRORADIAN,
        "covered": np.sum(np.asarray(found.probability)),
        "edges_urad": found.edges_rad / MICRORADIAN,
        "probability": found.probability,
    }


def _rows(found: "Simulation", summary: "Summary", count: int) -> list[Row]:
    def placed(peak: "Peak") -> str:
        return "peak at {} µrad, σ = {} µrad".format(*_rounded(peak))

    rows = []
    also = [("Channeled", summary.channeled, None)] * summary.by_peaks
    for name, share, peak in summary.parts() + also:
        text = f"{100 * share:4.1f}"
        if error := summary.error(share):
            digits = max(1, -math.floor(math.log10(100 * error)))
            text = f"{100 * share:{3 + digits}.{digits}f} ± {100 * error:.{digits}f}"
        label = "Channeled in the last" if name == "Channeled" and count > 1 else name
        rows.append(Row(name, label, f"{text} %, {placed(peak)}" if peak else f"{text} %"))
    if summary.merged and summary.main_peak:
        rows.append(Row("whole", "The whole beam", placed(summary.main_peak)))
    if summary.main_moments:
        text = "{} µrad, {} µrad".format(*_rounded(summary.main_moments))
        rows.append(Row("moments", "Their mean and rms", text))
    return [
        *rows,
        Row("exposure", "Nuclear exposure", f"{float(found.nuclear_exposure):.3f}"),
        Row("absorbed", "Absorbed", f"{100 * float(found.absorbed):.2g} %"),
    ]


def _rounded(peak: "Peak") -> list[str]:
    """Both in µrad, to about a hundredth of the width."""
    digits = max(0, 2 - math.floor(math.log10(max(peak.width / MICRORADIAN, 1e-6)) + 0.5))
    return [f"{angle / MICRORADIAN:z.{digits}f}" for angle in peak]
