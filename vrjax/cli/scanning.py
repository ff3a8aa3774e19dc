"""What the commands that fill a grid share: axes from options, progress, and what is printed."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from vrjax.cli.options.groups import BeamOptions
from vrjax.cli.output import MICRORADIAN, Row, console, print_table
from vrjax.cli.progress import progress
from vrjax.files import ions
from vrjax.physics.species import Particle
from vrjax.scans.axes import Axis, converted, extremes, thinned
from vrjax.scans.variables import quantity

if TYPE_CHECKING:
    import xarray

    from vrjax.scans.layout import Layout, Run

MOST_PRINTED_POINTS = 200
MOST_PLOTTED_VALUES = 600

Grid = TypeVar("Grid", bound="Layout")
Block = TypeVar("Block", bound="Run")

GridOutput = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write NetCDF (.nc) or CSV (.csv)."),
]
GridPlot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw a map or curves (.png, .pdf, .svg).")
]


def annotated(
    grid: Grid, beam: BeamOptions, projectile: Particle, given: Axis, notes: Mapping[str, Any]
) -> Grid:
    """With `notes`, the beam's measure as it was `given`, and an ion's momenta."""
    pv_gev = grid.axes["pv_gev"]

    def momentum(key: str) -> Any:
        return converted(pv_gev, lambda pv: ions.momenta(projectile, pv)[key])

    measures = {key: momentum(key) for key in ions.momenta(projectile, 1.0)}
    typed = {} if beam.measure == "pv" else {f"{beam.measure}_gev": given}
    name = projectile.name if beam.particle or "charge" not in grid.axes else None
    notes = {"particle": name, "mass_gev": projectile.mass_gev, **notes}
    return dataclasses.replace(
        grid,
        measures=measures | typed,
        appended=tuple(key for key in measures if key not in typed),
        notes={key: value for key, value in notes.items() if value is not None},
    )


def fill(grid: "Layout", computed: Iterable[Block], output: Path | None, keep: bool) -> list[Block]:
    """Compute the blocks under a progress bar, write any `output`, and perhaps keep them."""
    from vrjax.files.scans import write_blocks

    kept: list[Block] = []

    def watched() -> Iterator[Block]:
        for block in computed:
            kept.extend([block] * keep)
            yield block
            advance(block.values[grid.variables[0]].size)

    with progress("", grid.size) as advance:
        if output is not None:
            write_blocks(output, grid, watched())
        else:
            for _ in watched():
                pass
    return kept


def summary_rows(
    grid: "Layout", results: Iterable[Row], output: Path | None, name: str
) -> list[Row]:
    """The axes, the `results` and the file, for a grid that is too large to print."""
    rows = [Row("points", "points", f"{grid.size:,}")]
    for label, (_, axis) in grid.coordinates.items():
        low, high = extremes(axis)
        span = f"{low:.5g} to {high:.5g}, {axis.size:,} values" if axis.size > 1 else low
        rows.append(Row(label, label, span))
    hint = f"none; give -o {name}.nc or -o {name}.csv to keep the values"
    return [*rows, *results, Row("file", "file", output or hint)]


def print_points(title: str, data: "xarray.Dataset", names: Iterable[str]) -> None:
    """A line for each point, with a column for each of the `names`. Angles are in µrad."""
    points, columns = data.stack(point=list(data[next(iter(data))].dims)), {}
    for name in names:
        column, values = quantity(name).column, points[name].values
        in_rad = "_rad" in column
        columns[column.replace("_rad", "_urad")] = values / MICRORADIAN if in_rad else values
    console().print(title, style="bold", soft_wrap=True)
    print_table(list(columns), zip(*columns.values(), strict=True))


def check_plot(path: Path, grid: "Layout") -> None:
    """Refuse now a picture that could not be drawn or saved after the work."""
    from vrjax.plots.grids import drawn_dimensions
    from vrjax.plots.style import check_plot_path

    check_plot_path(path)
    drawn_dimensions({name: thinned(axis, MOST_PLOTTED_VALUES) for name, axis in grid.axes.items()})
