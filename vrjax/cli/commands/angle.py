"""`vrjax angle`: the mean reflection angle of one beam in one crystal."""

from typing import Annotated

import typer

from vrjax.cli.commands.compare import compare_approximations, print_comparison
from vrjax.cli.options.case import read_case
from vrjax.cli.options.groups import BeamOptions, BendOptions, CrystalOptions, Json
from vrjax.cli.output import MICRORADIAN, Row, print_json, print_rows, print_warnings


def angle(
    crystal: CrystalOptions,
    beam: BeamOptions,
    bend: BendOptions,
    compare: Annotated[
        bool, typer.Option("--compare", help="List each approximation, with its error.")
    ] = False,
    json: Json = False,
) -> None:
    """The mean volume-reflection angle of one beam in one crystal.

    Example: vrjax angle Si 110 --particle proton --momentum 400GeV --radius 10m

    Bare numbers are GeV and m.
    """
    case = read_case(crystal, beam, bend)
    found = case.scales()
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
    warnings = case.warnings(found)
    extra = {}
    if compare:
        extra["approximations"] = compare_approximations(
            case.potential, case.pv_gev, case.geometry.radius_m, found["mean_angle"]
        )
    if json:
        results = {row.key: row.value for row in rows}
        print_json(case.given | results | extra | {"warnings": warnings})
    else:
        print_rows(case.title, rows)
        if compare:
            print_comparison(extra["approximations"])
        print_warnings(warnings)
