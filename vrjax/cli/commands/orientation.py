"""`vrjax orientation`: deflection against entry angle, by tracking through a finite crystal."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import typer

from vrjax.cli.command import in_terms_of
from vrjax.cli.options.case import (
    Output,
    Plot,
    angle_range,
    check_outputs,
    read_angle,
    read_case,
)
from vrjax.cli.options.groups import BeamOptions, BendOptions, CrystalOptions, option
from vrjax.cli.options.objects import OPTIONS, AtomOptions, ProfileOptions
from vrjax.cli.options.scattering import (
    Blur,
    Seed,
    check_particles,
    length_and_bend,
    particles_option,
    random_key,
    read_beam_case,
    read_seed,
)
from vrjax.cli.output import MICRORADIAN, Row, print_rows, print_warnings
from vrjax.cli.progress import progress

_PARTICLES, _SCATTERED_PARTICLES = 10_000, 200_000


@dataclass(frozen=True)
class EitherCrystal(CrystalOptions):
    """With --scattering a file's potential needs a material, and without it takes none."""

    def __post_init__(self) -> None:
        """The command checks it, as one of the two."""


def orientation(
    crystal: EitherCrystal,
    beam: BeamOptions,
    bend: BendOptions,
    profile: ProfileOptions,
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
    if not scattering and (seed is not None or blur != Blur() or profile.terms()):
        raise ValueError("--divergence, --smearing, --profile and --seed need --scattering.")
    asked = read_angle("--from", start), read_angle("--to", stop)
    seed = read_seed(seed)
    length_m, bend_rad = length_and_bend(bend)
    if not output and not plot:
        raise ValueError("Give --plot scan.png for the picture, or -o scan.csv for the particles.")
    check_outputs(output, plot, crystal.potential)
    with in_terms_of(OPTIONS):
        if scattering:
            real = read_beam_case(AtomOptions(**vars(crystal)), beam, bend, profile, blur)
        # The thick-crystal mean needs the force alone.
        force = {"potential": crystal.potential} if scattering and crystal.potential else None
        case = read_case(CrystalOptions(**force or vars(crystal)), beam, bend)

        from vrjax.beams import orientation as scans
        from vrjax.beams.limits import model_warnings

        scales = case.scales()
        default = scans.scan_range(bend_rad, float(scales["critical_angle"]), blur.widths()[0])
        low, high = angle_range(asked, default)
        entry, warnings = np.linspace(low, high, particles), case.warnings(scales)
        with progress("Tracking", particles) as advance:
            if scattering:
                objects = real.crystal, real.beam, real.smearing_rad
                found = scans.scan_with_scattering(random_key(seed), *objects, entry, advance)
                title, given = real.title(), real.given | {"seed": seed}
                warnings = [f"On the thick-crystal mean: {text}" for text in warnings]
                warnings += model_warnings([real.crystal], real.beam)
            else:
                crossing = case.potential, case.pv_gev, case.geometry.radius_m, length_m
                found = scans.scan_without_scattering(*crossing, entry, advance)
                title, given = f"{case.title}, L = {1e3 * length_m:.5g} mm", case.given
    columns, deflection = found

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
