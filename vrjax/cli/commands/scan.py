"""`vrjax scan`: the mean angle over a grid, to the terminal, a file or a picture."""

import dataclasses
import functools
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from vrjax.cli.options.axis import parse_axis
from vrjax.cli.options.case import check_not_source
from vrjax.cli.options.groups import BeamOptions, CrystalOptions, option, read
from vrjax.cli.output import MICRORADIAN, Row, console, print_rows, print_table, print_warnings
from vrjax.files import ions, units
from vrjax.physics import species as particles
from vrjax.scans.axes import as_axis, converted, extremes, thinned
from vrjax.scans.variables import VARIABLES, chosen_variables

if TYPE_CHECKING:
    from vrjax.scans.grid import Grid
    from vrjax.scans.scan import Block

MOST_PRINTED_POINTS = 200
MOST_PLOTTED_VALUES = 600


def scan(
    crystal: CrystalOptions,
    beam: BeamOptions,
    radius: Annotated[str, option("--radius", "AXIS", "Bend", "Such as 0.1m:100m:1000.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write NetCDF (.nc) or CSV (.csv)."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw a map or curves (.png, .pdf, .svg).")
    ] = None,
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
        _check_plot(plot, grid)

    from vrjax.files.scans import write_blocks
    from vrjax.scans.scan import blocks

    title = crystal.label + (f", {grid.notes['particle']}" if "particle" in grid.notes else "")
    summary = _Summary()
    with _progress_bar() as progress:
        advance = functools.partial(progress.advance, progress.add_task("", total=grid.size))
        computed = summary.watch(blocks(grid), advance)
        if output is not None:
            write_blocks(output, grid, computed)
            kept = []
        else:
            kept = [block for block in computed if grid.size <= MOST_PRINTED_POINTS]

    if kept:
        console().print(title, style="bold", soft_wrap=True)
        _print_points(grid, kept)
    else:
        print_rows(title, summary.rows(grid, output))
    print_warnings(summary.warnings(grid, crystal.symbol))
    if plot is not None:
        _plot(plot, grid, title)


def _plan(
    crystal: CrystalOptions, beam: BeamOptions, radius: str, variables: list[str], method: Any
) -> "Grid":
    projectile = beam.projectile(parse_axis)
    name, charge, mass_gev = projectile[:3]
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
    notes: dict[str, Any] = {
        "particle": name if beam.particle or "charge" not in grid.parameters else None,
        "mass_gev": mass_gev,
        "potential_file": settings.get("potential_file"),
        "temperature_k": fixed.get("temperature_k"),
    }

    def momentum(key: str) -> Any:
        return converted(pv_gev, lambda pv: ions.momenta(projectile, pv)[key])

    measures = {key: momentum(key) for key in ions.momenta(projectile, 1.0)}
    typed = {} if beam.measure == "pv" else {f"{beam.measure}_gev": given}
    return dataclasses.replace(
        grid,
        beam=measures | typed,
        appended=tuple(key for key in measures if key not in typed),
        notes={key: value for key, value in notes.items() if value is not None},
    )


@dataclasses.dataclass
class _Summary:
    """What is said of a grid that is never all in memory."""

    least: float = math.inf
    greatest: float = 0.0
    unreflected: int = 0
    scattering_factor: float = math.inf  # The least of any potential.

    def watch(self, computed: Iterable["Block"], advance: Any) -> Iterator["Block"]:
        for block in computed:
            angle = block.values["mean_angle"]
            self.least, self.greatest = (
                min(self.least, angle.min()),
                max(self.greatest, angle.max()),
            )
            self.unreflected += int(np.count_nonzero(angle == 0))
            self.scattering_factor = min(self.scattering_factor, block.scattering_factor)
            yield block
            advance(angle.size)

    def rows(self, grid: "Grid", output: Path | None) -> list[Row]:
        rows = [Row("points", "points", f"{grid.size:,}")]
        for name, (_, axis) in grid.coordinates.items():
            low, high = extremes(axis)
            span = f"{low:.5g} to {high:.5g}, {axis.size:,} values" if axis.size > 1 else low
            rows.append(Row(name, name, span))
        span = f"{self.least / MICRORADIAN:.5g} to {self.greatest / MICRORADIAN:.5g}"
        return [
            *rows,
            Row("mean_angle", "mean angle", span, "µrad"),
            Row(
                "file", "file", output or "none; give -o scan.nc or -o scan.csv to keep the values"
            ),
        ]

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


def _progress_bar() -> Any:
    from rich.progress import Progress

    return Progress(console=console(stderr=True), transient=True, disable=not sys.stderr.isatty())


def _print_points(grid: "Grid", computed: list["Block"]) -> None:
    from vrjax.scans.scan import collect

    points = collect(grid, computed).stack(point=list(grid.axes))
    columns = {name: points[name].values for name in [*grid.parameters, *grid.beam]}
    columns |= {name: points[name].values for name in ("pv_gev", "radius_m")}
    for name in grid.variables:
        column, values = VARIABLES[name].column, points[name].values
        in_rad = "_rad" in column
        columns[column.replace("_rad", "_urad")] = values / MICRORADIAN if in_rad else values
    print_table(list(columns), zip(*columns.values(), strict=True))


def _check_plot(path: Path, grid: "Grid") -> None:
    from vrjax.plots.scan import drawn_dimensions
    from vrjax.plots.style import check_plot_path

    check_plot_path(path)
    drawn_dimensions({name: thinned(axis, MOST_PLOTTED_VALUES) for name, axis in grid.axes.items()})


def _plot(path: Path, grid: "Grid", title: str) -> None:
    """Scan again, on no more values than a picture can show: the grid itself may not fit."""
    from vrjax.plots.scan import plot_scan
    from vrjax.plots.style import save
    from vrjax.scans.scan import blocks, collect

    thin = functools.partial(thinned, most=MOST_PLOTTED_VALUES)
    shown = dataclasses.replace(
        grid,
        parameters={name: thin(axis) for name, axis in grid.parameters.items()},
        pv_gev=thin(grid.pv_gev),
        radius_m=thin(grid.radius_m),
        beam={name: thin(axis) for name, axis in grid.beam.items()},
        variables=chosen_variables("radius_ratio"),
    )
    computed = list(blocks(shown))
    factors = np.empty(shown.shape[:-2])
    for block in computed:
        factors[block.place[:-2]] = block.scattering_factor
    data = collect(shown, computed).assign(scattering_factor=(tuple(shown.parameters), factors))
    save(plot_scan(data, title), path)
