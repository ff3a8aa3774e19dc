"""`vrjax orientation`: deflection against entry angle, by tracking through a finite crystal."""

import math
from typing import Annotated

import numpy as np
import typer

import vrjax
from vrjax.cli.options.case import (
    Case,
    Output,
    Plot,
    angle_range,
    check_outputs,
    read_angle,
    read_case,
)
from vrjax.cli.options.groups import BeamOptions, BendOptions, CrystalOptions, option
from vrjax.cli.options.scattering import (
    Blur,
    Seed,
    check_particles,
    length_and_bend,
    particles_option,
    read_beam_case,
    read_seed,
)
from vrjax.cli.output import MICRORADIAN, Row, print_rows, print_warnings
from vrjax.cli.progress import progress

_CHUNK = 500
_PARTICLES, _SCATTERED_PARTICLES = 10_000, 200_000
_MOST_PLANES = 10**6
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def orientation(
    crystal: CrystalOptions,
    beam: BeamOptions,
    bend: BendOptions,
    blur: Blur,
    scattering: Annotated[
        bool,
        typer.Option(
            "--scattering",
            rich_help_panel="Scattering",
            help="Include it, and with it dechanneling and volume capture.",
        ),
    ] = False,
    seed: Seed = None,
    start: Annotated[
        str | None, option("--from", "ANGLE", "Scan", "The lowest entry angle, such as -50urad.")
    ] = None,
    stop: Annotated[str | None, option("--to", "ANGLE", "Scan", "The highest.")] = None,
    particles: Annotated[
        int | None,
        particles_option(
            "Scan",
            f"Over the whole scan: {_PARTICLES:,}, or with --scattering {_SCATTERED_PARTICLES:,}.",
        ),
    ] = None,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Deflection against entry angle in a finite crystal, as a beam test's scan shows it.

    Example: vrjax orientation Si 110 --momentum 400GeV --radius 10m --length 2mm --plot scan.png

    Incoherent scattering is not included unless you give --scattering. Without it the picture has
    no dechanneling, volume capture or multiple scattering. Bare numbers are GeV, m and rad.
    """
    if particles is None:
        particles = _SCATTERED_PARTICLES if scattering else _PARTICLES
    check_particles(particles)
    if not scattering and (seed is not None or blur != Blur()):
        raise ValueError("--divergence, --smearing and --seed need --scattering.")
    asked = read_angle("--from", start), read_angle("--to", stop)
    seed = read_seed(seed)
    length_m, bend_rad = length_and_bend(bend)
    if not output and not plot:
        raise ValueError("Give --plot scan.png for the picture, or -o scan.csv for the particles.")
    check_outputs(output, plot, crystal.potential)
    real = read_beam_case(crystal, beam, bend, blur) if scattering else None
    case = real.case if real else _smooth(read_case(crystal, beam, bend))

    scales = case.scales()
    critical = float(scales["critical_angle"])
    margin = bend_rad / 8 + 3 * critical + (3 * real.divergence_rad if real else 0)
    low, high = angle_range(asked, (-margin, bend_rad + margin))
    _check_planes(case, length_m, max(abs(high), abs(bend_rad - low)) + 2 * critical)

    entry, warnings = np.linspace(low, high, particles), case.warnings(scales)
    if real:
        from vrjax.cli.beam_methods import track_particles

        columns = {"orientation_rad": entry} | track_particles(real, entry[None], seed)
        # A beam test subtracts each particle's own entry angle, so only the detector blurs this.
        deflection = columns["exit_angle_rad"] + (columns["entry_angle_rad"] - entry)
        title, given = real.title(), real.given | {"seed": seed}
        warnings = [f"On the thick-crystal mean: {text}" for text in warnings] + real.warnings()
    else:
        columns = _track(case, length_m, entry)
        deflection, given = columns["deflection_rad"], case.given
        title = f"{case.title}, L = {1e3 * length_m:.5g} mm"

    if output:
        from vrjax.files.series import write_series

        write_series(output, columns, given)
    if plot:
        from vrjax.plots.orientation import plot_orientation
        from vrjax.plots.style import save

        marks = bend_rad, scales["mean_angle"]
        save(plot_orientation(entry, deflection, *marks, title, scattering=scattering), plot)
    rows = [
        Row("particles", "Particles", f"{particles:,}"),
        Row(
            "entry", "Entry angles", f"{low / MICRORADIAN:.5g} to {high / MICRORADIAN:.5g}", "µrad"
        ),
        Row("bend", "Bend", bend_rad / MICRORADIAN, "µrad"),
        Row("mean", "Thick-crystal mean", scales["mean_angle"] / MICRORADIAN, "µrad"),
        Row("files", "Files", ", ".join(str(path) for path in (output, plot) if path)),
    ]
    print_rows(title, rows)
    print_warnings(warnings)


def _smooth(case: Case) -> Case:
    from vrjax.potentials.base import cusp_positions

    if cusp_positions(case.potential._smoothed()).size:
        raise ValueError(
            "Tracking needs a smooth potential, and this one has cusps. Give a --u above 0."
        )
    return case


def _check_planes(case: Case, length_m: float, steepest_rad: float) -> None:
    planes = 1e10 * length_m / float(case.potential.period) * steepest_rad
    if planes > _MOST_PLANES:
        raise ValueError(
            f"Each particle would cross up to {planes:.1e} planes in {length_m:g} m, which is too "
            "many to track. Check the unit of --length, or use vrjax distribution."
        )


def _track(case: Case, length_m: float, entry: np.ndarray) -> dict[str, np.ndarray]:
    """In chunks of one size: neighbours need about as many steps, and Ctrl-C is soon heard."""
    # An even lattice in angle and position has less noise than random draws, and needs no seed.
    position = float(case.potential.period) * (np.arange(entry.size) * _GOLDEN_RATIO % 1)
    crystal = (case.potential, case.pv_gev, case.geometry.radius_m, length_m)
    size, chunks = min(_CHUNK, entry.size), []
    with progress("Tracking", entry.size) as advance:
        for first in range(0, entry.size, size):
            index = np.minimum(first + np.arange(size), entry.size - 1)
            chunks.append(np.asarray(vrjax.deflection(*crystal, entry[index], position[index])))
            advance(size)
    deflection = np.concatenate(chunks)[: entry.size]
    return {"entry_angle_rad": entry, "entry_position": position, "deflection_rad": deflection}
