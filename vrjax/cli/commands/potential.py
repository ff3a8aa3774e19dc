"""`vrjax potential`: a planar potential's figures, picture and values."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from vrjax.cli.options.case import UNRESOLVED, check_force, check_outputs, momenta_line
from vrjax.cli.options.groups import BeamOptions, BendOptions, CrystalOptions, Json
from vrjax.cli.output import Row, print_json, print_rows, print_warnings
from vrjax.files.ions import momenta
from vrjax.numerics.programs import brief_program


def potential(
    crystal: CrystalOptions,
    beam: BeamOptions,
    bend: BendOptions,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the potential (.png, .pdf, .svg).")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write one period (.csv).")
    ] = None,
    json: Json = False,
) -> None:
    """A crystal's planar potential and, given a beam and a bend, the tilted one with its wells.

    Example: vrjax potential Si 111 --momentum 400GeV --radius 10m --plot wells.png
    """
    projectile = beam.projectile()
    given: dict[str, Any] = crystal.settings() | {
        "particle": projectile.name,
        "charge": projectile.charge,
    }
    title = f"{crystal.label}, {projectile.name}"
    has_energy = {beam.momentum, beam.energy, beam.kinetic, beam.pv} != {None}
    tilted = has_energy or bend != BendOptions()
    if tilted:
        pv_gev, radius_m = beam.pv_gev(projectile), bend.geometry().radius_m
        check_force(pv_gev, radius_m)
        given |= {"pv_gev": pv_gev, "radius_m": radius_m} | momenta(projectile, pv_gev)
        title += f", pv = {pv_gev:.5g} GeV, R = {radius_m:.5g} m"
        title += momenta_line(projectile, pv_gev)

    check_outputs(output, plot, crystal.potential)

    from vrjax.reflection.beam import centrifugal_force
    from vrjax.reflection.profile import profile

    force: Any = centrifugal_force(pv_gev, radius_m) if tilted else 0.0
    found = brief_program(profile)(crystal.build(projectile.charge), force)
    if math.isnan(found["depth"]):
        raise ValueError(UNRESOLVED)

    if output:
        from vrjax.files.series import write_series

        columns = {"x_angstrom": found["x"], "potential_ev": found["potential"]}
        if tilted:
            columns |= {f"{name}_ev": found[name] for name in ("tilted", "running_maximum")}
        write_series(output, columns, given)
    if plot:
        from vrjax.plots.potential import plot_potential
        from vrjax.plots.style import save

        save(plot_potential(found, force if tilted else None, title), plot)

    rows = [
        Row("period_angstrom", "Period", found["period"], "Å"),
        Row("well_depth_ev", "Well depth", found["depth"], "eV"),
        Row("critical_force_ev_per_angstrom", "Largest force", found["critical_force"], "eV/Å"),
    ]
    if tilted:
        rows.append(Row("force_ev_per_angstrom", "Centrifugal force", force, "eV/Å"))
    warnings = []
    if force >= found["critical_force"]:
        warnings.append("The bend leaves no potential wells, so there is no volume reflection.")
    if json:
        print_json(given | {row.key: row.value for row in rows} | {"warnings": warnings})
    else:
        print_rows(title, rows)
        print_warnings(warnings)
