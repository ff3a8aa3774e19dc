"""`vrjax orientation`: deflection against entry angle, by tracking through a finite crystal."""

import math
import sys
from typing import Annotated

import numpy as np
import typer

import vrjax
from vrjax.cli.case import Case, Output, Plot, angle_range, check_outputs, read_angle, read_case
from vrjax.cli.options import Beam, Bend, Crystal, option
from vrjax.cli.output import MICRORADIAN, Row, console, print_rows

_CHUNK = 500
_MOST_PARTICLES = 10**7
_MOST_PLANES = 10**6
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def orientation(
    crystal: Crystal,
    beam: Beam,
    bend: Bend,
    start: Annotated[
        str | None, option("--from", "ANGLE", "Scan", "The lowest entry angle, such as -50urad.")
    ] = None,
    stop: Annotated[str | None, option("--to", "ANGLE", "Scan", "The highest.")] = None,
    particles: Annotated[
        int, typer.Option(metavar="COUNT", rich_help_panel="Scan", help="Over the whole scan.")
    ] = 10_000,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Deflection against entry angle in a finite crystal. Incoherent scattering is not included.

    Example: vrjax orientation Si 110 --momentum 400GeV --radius 10m --length 2mm --plot scan.png

    Particles are tracked through the potential of the planes alone, so the picture has no
    dechanneling, volume capture or multiple scattering. Bare numbers are GeV, m and rad.
    """
    if not 2 <= particles <= _MOST_PARTICLES:
        raise ValueError(f"--particles must be from 2 to {_MOST_PARTICLES:,}, got {particles}.")
    asked = read_angle("--from", start), read_angle("--to", stop)
    _, length_m, bend_rad = bend.geometry()
    if length_m is None or bend_rad is None:
        raise ValueError("Give the crystal's --length, such as 2mm, or its --bend.")
    if not output and not plot:
        raise ValueError("Give --plot scan.png for the picture, or -o scan.csv for the particles.")
    check_outputs(output, plot, crystal.potential)
    case = read_case(crystal, beam, bend)

    from vrjax.potentials.base import cusp_positions

    if cusp_positions(case.potential).size:
        raise ValueError(
            "Tracking needs a smooth potential, and this one has cusps. Give a --u above 0."
        )
    scales = case.scales()
    critical, period = float(scales["critical_angle"]), float(case.potential.period)
    margin = bend_rad / 8 + 3 * critical
    low, high = angle_range(asked, (-margin, bend_rad + margin))
    planes = 1e10 * length_m / period * (max(abs(high), abs(bend_rad - low)) + 2 * critical)
    if planes > _MOST_PLANES:
        raise ValueError(
            f"Each particle would cross up to {planes:.1e} planes in {length_m:g} m, which is too "
            "many to track. Check the unit of --length, or use vrjax distribution."
        )

    # An even lattice in angle and position has less noise than random draws, and needs no seed.
    entry = np.linspace(low, high, particles)
    position = period * (np.arange(particles) * _GOLDEN_RATIO % 1)
    deflection = _track(case, length_m, entry, position)

    title = f"{case.title}, L = {1e3 * length_m:.5g} mm"
    if output:
        from vrjax.files.series import write_series

        columns = {
            "entry_angle_rad": entry,
            "entry_position": position,
            "deflection_rad": deflection,
        }
        write_series(output, columns, case.given)
    if plot:
        from vrjax.plots.orientation import plot_orientation
        from vrjax.plots.style import save

        save(plot_orientation(entry, deflection, bend_rad, scales["mean_angle"], title), plot)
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


def _track(case: Case, length_m: float, entry: np.ndarray, position: np.ndarray) -> np.ndarray:
    """In chunks of one size: neighbours need about as many steps, and Ctrl-C is soon heard."""
    from rich.progress import track

    crystal = (case.potential, case.pv_gev, case.geometry.radius_m, length_m)
    size, chunks = min(_CHUNK, entry.size), []
    starts = range(0, entry.size, size)
    quiet = not sys.stderr.isatty()
    for first in track(starts, "", console=console(stderr=True), transient=True, disable=quiet):
        index = np.minimum(first + np.arange(size), entry.size - 1)
        chunks.append(np.asarray(vrjax.deflection(*crystal, entry[index], position[index])))
    return np.concatenate(chunks)[: entry.size]
