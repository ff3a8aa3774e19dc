"""`vrjax scan`: the mean angle over a grid, to the terminal, a file or a picture."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from vrjax.cli import scanning
from vrjax.cli.options.axis import parse_axis
from vrjax.cli.options.case import check_not_source
from vrjax.cli.options.groups import BeamOptions, CrystalOptions, option, read
from vrjax.cli.output import MICRORADIAN, Row, print_rows, print_warnings
from vrjax.files import units
from vrjax.physics import species as particles
from vrjax.scans.axes import as_axis, converted, extremes, thinned
from vrjax.scans.variables import VARIABLES, chosen_variables

if TYPE_CHECKING:
    from vrjax.scans.grid import Grid
    from vrjax.scans.scan import Block


def scan(
    crystal: CrystalOptions,
    beam: BeamOptions,
    radius: Annotated[str, option("--radius", "AXIS", "Bend", "Such as 0.1m:100m:1000.")],
    output: scanning.GridOutput = None,
    plot: scanning.GridPlot = None,
    variables: Annotated[
        str,
        typer.Option(metavar="LIST", help=f"Any of {', '.join(VARIABLES)}; or all."),
    ] = "mean_angle",
    method: Annotated[
        str, typer.Option(metavar="NAME", help="table, direct, or auto to choose by size.")
    ] = "auto",
) -> None:
    """The mean angle over a grid of beams, radii and crystals.

    Example: vrjax scan Si 110 --momentum 1GeV:7TeV:1000:log --radius 0.1m:100m:1000 -o scan.nc

    The beam's energy, --radius, --charge, --u and --temperature each take an axis: one value, a
    comma list, start:stop:count or start:stop:count:log. Bare numbers are GeV and m. A grid may
    have up to 10^11 points.
    """
    if output is not None:
        check_not_source(output, crystal.potential)
    grid = _plan(crystal, beam, radius, [name.strip() for name in variables.split(",")], method)
    if plot is not None:
        scanning.check_plot(plot, grid)

    from vrjax.scans.layout import collect
    from vrjax.scans.scan import blocks

    title = crystal.label + (f", {grid.notes['particle']}" if "particle" in grid.notes else "")
    summary, listed = _Summary(), output is None and grid.size <= scanning.MOST_PRINTED_POINTS
    kept = scanning.fill(grid, summary.watch(blocks(grid)), output, listed)
    if listed:
        names = *grid.parameters, *grid.measures, "pv_gev", "radius_m", *grid.variables
        scanning.print_points(title, collect(grid, kept), names)
    else:
        print_rows(title, scanning.summary_rows(grid, [summary.row()], output, "scan"))
    print_warnings(summary.warnings(grid, crystal.symbol))
    if plot is not None:
        _plot(plot, grid, title)


def _plan(
    crystal: CrystalOptions, beam: BeamOptions, radius: str, variables: list[str], method: Any
) -> "Grid":
    projectile = beam.projectile(parse_axis)
    _, charge, mass_gev = projectile[:3]
    given = beam.given_gev(parse_axis, projectile)
    pv_gev = converted(given, lambda value: particles.pv_gev(beam.measure, value, mass_gev))
    radius_m = read("--radius", radius, units.LENGTH, parse_axis)

    settings = crystal.settings(parse_axis) | {"charge": as_axis("charge", charge)}
    axes = {key: value for key, value in settings.items() if not isinstance(value, str)}
    parameters = {key: axis for key, axis in axes.items() if axis.size > 1}
    fixed = {key: axis[:1].item() for key, axis in axes.items() if key not in parameters}

    from vrjax.scans.grid import plan_grid

    grid = plan_grid(
        # An axis of charges multiplies a potential from a file, so that must be for a unit charge.
        crystal.build(fixed.get("charge", 1), lambda *typed: parse_axis(*typed)[:1].item()),
        pv_gev,
        radius_m,
        parameters=parameters,
        variables=variables,
        method=method,
    )
    notes = {"potential_file": settings.get("potential_file")}
    notes["temperature_k"] = fixed.get("temperature_k")
    return scanning.annotated(grid, beam, projectile, given, notes)


@dataclasses.dataclass
class _Summary:
    """What is said of a grid that is never all in memory."""

    least: float = math.inf
    greatest: float = 0.0
    unreflected: int = 0
    scattering_factor: float = math.inf  # The least of any potential.

    def watch(self, computed: Iterable["Block"]) -> Iterator["Block"]:
        for block in computed:
            angle = block.values["mean_angle"]
            self.least, self.greatest = (
                min(self.least, angle.min()),
                max(self.greatest, angle.max()),
            )
            self.unreflected += int(np.count_nonzero(angle == 0))
            self.scattering_factor = min(self.scattering_factor, block.scattering_factor)
            yield block

    def row(self) -> Row:
        span = f"{self.least / MICRORADIAN:.5g} to {self.greatest / MICRORADIAN:.5g}"
        return Row("mean_angle", "mean angle", span, "µrad")

    def warnings(self, grid: "Grid", material: str | None) -> Iterator[str]:
        from vrjax.reflection.validity import largest_radius, scattering_caveat

        if self.unreflected:
            yield (
                f"R is not above the critical radius at {self.unreflected:,} of {grid.size:,} "
                "points, where there is no volume reflection."
            )
        largest = largest_radius(extremes(grid.pv_gev)[0], self.scattering_factor)
        if extremes(grid.radius_m)[1] > largest:
            yield (
                "The grid reaches above R_mult/2, where multiple scattering makes measured angles "
                "smaller; the variable theory_applies shows where."
                + scattering_caveat(material, self.scattering_factor)
            )


def _plot(path: Path, grid: "Grid", title: str) -> None:
    """Scan again, on no more values than a picture can show: the grid itself may not fit."""
    from vrjax.plots.scan import plot_scan
    from vrjax.plots.style import save
    from vrjax.scans.layout import collect
    from vrjax.scans.scan import blocks

    thin = functools.partial(thinned, most=scanning.MOST_PLOTTED_VALUES)
    shown = dataclasses.replace(
        grid,
        parameters={name: thin(axis) for name, axis in grid.parameters.items()},
        pv_gev=thin(grid.pv_gev),
        radius_m=thin(grid.radius_m),
        measures={name: thin(axis) for name, axis in grid.measures.items()},
        variables=chosen_variables("radius_ratio"),
    )
    computed = list(blocks(shown))
    factors = np.empty(shown.shape[:-2])
    for block in computed:
        factors[block.place[:-2]] = block.scattering_factor
    data = collect(shown, computed).assign(scattering_factor=(tuple(shown.parameters), factors))
    save(plot_scan(data, title), path)
