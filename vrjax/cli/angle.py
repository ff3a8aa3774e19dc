"""`vrjax angle`: the mean reflection angle of one beam in one crystal."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

import vrjax
from vrjax.cli.compare import compare_approximations, print_comparison
from vrjax.cli.options import Beam, Bend, Crystal, Json
from vrjax.cli.output import MICRORADIAN, Row, print_json, print_rows, print_warnings
from vrjax.cli.runtime import run_compiled
from vrjax.reflection.validity import limit_warnings

if TYPE_CHECKING:
    from vrjax.potentials.base import Potential


def angle(
    crystal: Crystal,
    beam: Beam,
    bend: Bend,
    compare: Annotated[
        bool, typer.Option("--compare", help="List each approximation, with its error.")
    ] = False,
    json: Json = False,
) -> None:
    """The mean volume-reflection angle of one beam in one crystal.

    Example: vrjax angle Si 110 --particle proton --momentum 400GeV --radius 10m

    Bare numbers are GeV and m.
    """
    projectile = beam.projectile()
    pv_gev = beam.pv_gev(projectile)
    radius_m, length_m, bend_rad = bend.geometry()
    potential = crystal.build(projectile.charge)

    found = run_compiled(figures, potential, pv_gev, radius_m)
    if math.isnan(found["mean_angle"]):
        raise ValueError(f"The wells of {crystal.label} are too many or too fine to resolve.")

    rows = [
        Row("mean_angle_urad", "Mean angle", found["mean_angle"] / MICRORADIAN, "µrad"),
        Row("spread_urad", "Spread (rms)", found["spread"] / MICRORADIAN, "µrad"),
        Row(
            "critical_angle_urad",
            "Critical angle θc",
            found["critical_angle"] / MICRORADIAN,
            "µrad",
        ),
        Row("critical_radius_m", "Critical radius Rc", found["critical_radius"], "m"),
        Row("radius_ratio", "R/Rc", found["radius_ratio"]),
        Row("k_factor", "K", found["k_factor"]),
    ]
    warnings = limit_warnings(
        pv_gev,
        radius_m,
        critical_radius_m=found["critical_radius"],
        critical_angle_rad=found["critical_angle"],
        bend_rad=bend_rad,
        material=crystal.symbol,
        charge=projectile.charge,
    )
    extra = {}
    if compare:
        exact = found["mean_angle"]
        extra["approximations"] = compare_approximations(potential, pv_gev, radius_m, exact)
    if json:
        given = crystal.settings() | {
            "particle": projectile.name,
            "charge": projectile.charge,
            "mass_gev": projectile.mass_gev,
            "pv_gev": pv_gev,
            "radius_m": radius_m,
            "length_m": length_m,
            "bend_urad": None if bend_rad is None else bend_rad / MICRORADIAN,
        }
        print_json(given | {row.key: row.value for row in rows} | extra | {"warnings": warnings})
    else:
        title = f"{crystal.label}, {projectile.name}, pv = {pv_gev:.5g} GeV, R = {radius_m:.5g} m"
        print_rows(title, rows)
        if compare:
            print_comparison(extra["approximations"])
        print_warnings(warnings)


def figures(potential: "Potential", pv_gev: Any, radius_m: Any) -> dict[str, Any]:
    """All that needs JAX, in one function: each further program would slow every start."""
    from vrjax.reflection.cells import cut_into_cells

    cells: Any = cut_into_cells(potential)
    critical_radius = vrjax.critical_radius(cells, pv_gev)
    return {
        "mean_angle": vrjax.mean_angle(cells, pv_gev, radius_m),
        "spread": vrjax.angle_spread(cells, pv_gev, radius_m),
        "critical_angle": vrjax.critical_angle(cells, pv_gev),
        "critical_radius": critical_radius,
        "radius_ratio": radius_m / critical_radius,
        "k_factor": vrjax.k_factor(cells, pv_gev, radius_m),
    }
