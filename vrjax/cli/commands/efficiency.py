"""`vrjax efficiency`: the channeled share at one point, along a curve or over a map."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

import vrjax
from vrjax.cli import scanning
from vrjax.cli.command import in_terms_of
from vrjax.cli.options.axis import parse_axis
from vrjax.cli.options.case import check_not_source, describe
from vrjax.cli.options.groups import BeamOptions, Json, option, read
from vrjax.cli.options.objects import OPTIONS, AtomOptions, ProfileOptions
from vrjax.cli.output import MICRORADIAN, Row, print_json, print_rows, print_warnings
from vrjax.files import units
from vrjax.physics import species
from vrjax.scans.axes import Axis, as_axis, converted, extremes, thinned

if TYPE_CHECKING:
    from vrjax.scans.efficiency import Block, EfficiencyGrid

_MOST_JSON_POINTS = 10**6


@dataclass(frozen=True)
class Ranges:
    """Any two of radius, length and bend, and the beam's direction. Each may be an axis."""

    radius: Annotated[
        str | None, option("--radius", "AXIS", "Bend", "Such as 10m; inf is a straight crystal.")
    ] = None
    length: Annotated[
        str | None, option("--length", "AXIS", "Bend", "Such as 2mm or 1mm:100mm:50:log.")
    ] = None
    bend: Annotated[str | None, option("--bend", "AXIS", "Bend", "Length over radius.")] = None
    entry: Annotated[
        str, option("--entry", "AXIS", "Beam", "The angle to the planes, towards the bend.")
    ] = "0"
    divergence: Annotated[
        str, option("--divergence", "AXIS", "Beam", "The beam's rms, such as 5urad.")
    ] = "0"

    def axes(self) -> dict[str, Axis]:
        if [self.radius, self.length, self.bend].count(None) != 1:
            raise ValueError("Give exactly two of --radius, --length and --bend.")
        names = {flag[2:]: name for name, flag in OPTIONS.items()}
        return {
            names[word]: read(f"--{word}", text, dimension, parse_axis)
            for word, text in vars(self).items()
            for dimension in [units.LENGTH if names[word].endswith("_m") else units.ANGLE]
            if text is not None
        }


def efficiency(
    crystal: AtomOptions,
    beam: BeamOptions,
    ranges: Ranges,
    profile: ProfileOptions,
    output: scanning.GridOutput = None,
    plot: scanning.GridPlot = None,
    json: Json = False,
) -> None:
    """The channeled share and the nuclear losses, in a millisecond a point for any length.

    Example: vrjax efficiency Si 110 --momentum 400 --length 2mm --radius 10m --divergence 5urad

    Each number but the mass may be an axis: one value, a comma list, start:stop:count or
    start:stop:count:log. Bare numbers are GeV, m and rad. For an uneven bend, use vrjax beam.
    """
    if output is not None:
        check_not_source(output, crystal.potential)
    with in_terms_of(OPTIONS | {"simulate": "vrjax beam"}):
        grid = _plan(crystal, beam, ranges.axes(), profile.terms())
    _check_outputs(grid, plot, json)

    from vrjax.scans.efficiency import blocks
    from vrjax.scans.layout import collect

    summary, listed = _Summary(), output is None and grid.size <= scanning.MOST_PRINTED_POINTS
    keep = listed or json or plot is not None or grid.size == 1
    kept = scanning.fill(grid, summary.watch(grid, blocks(grid)), output, keep)
    title = crystal.label + (f", {grid.notes['particle']}" if "particle" in grid.notes else "")
    warnings = summary.warnings(grid) + grid.warnings()
    if plot is not None:
        _plot(plot, grid, kept, title)
    if json:
        print_json(_as_json(grid, kept, crystal) | {"warnings": warnings})
        return
    if grid.size == 1:
        title = describe(crystal, beam.projectile(), float(grid.axes["pv_gev"][:][0]))[0]
        print_rows(title, _point_rows(grid, kept[0].values))
    elif listed:
        varying = [name for name, (_, axis) in grid.coordinates.items() if axis.size > 1]
        scanning.print_points(title, collect(grid, kept), [*varying, *grid.variables])
    else:
        print_rows(title, scanning.summary_rows(grid, summary.rows(), output, "map"))
    print_warnings(warnings)


def _plan(
    crystal: AtomOptions, beam: BeamOptions, axes: dict[str, Axis], profile: tuple[float, ...]
) -> "EfficiencyGrid":
    projectile = beam.projectile(parse_axis)
    mass_gev, charges = projectile.mass_gev, as_axis("charge", projectile.charge)
    if mass_gev is None:
        raise ValueError("Scattering depends on the mass. Give --mass, or name a --particle.")
    given = beam.given_gev(parse_axis, projectile)
    least = mass_gev if beam.measure == "energy" else 0.0

    def pv_gev(values: np.ndarray) -> np.ndarray:
        valid = (values > least) & (values < np.inf)
        found = species.pv_gev(beam.measure, np.where(valid, values, least + 1), mass_gev)
        return np.where(valid, found, np.nan)

    settings = crystal.settings(parse_axis) | {"charge": charges}
    numbers = {key: settings[key] for key in ("charge", "temperature_k", "u") if key in settings}
    axes |= {key: axis for key, axis in numbers.items() if axis.size > 1}

    from vrjax.scans.efficiency import plan_efficiency

    # The greatest value of an axis stands for it here, so a lone bad value is refused.
    bent = crystal.bent(
        lambda *typed: extremes(parse_axis(*typed))[1],
        length_m=0.0,
        radius_m=np.inf,
        curvature_profile=profile,
    )
    highest = species.pv_gev(beam.measure, extremes(given)[1], mass_gev)
    projectiles = vrjax.Beam(pv_gev=highest, charge=max(charges[:], key=abs), mass_gev=mass_gev)
    grid = plan_efficiency(bent, projectiles, axes | {"pv_gev": converted(given, pv_gev)})
    kelvin = None if "temperature_k" in axes else numbers.get("temperature_k")
    notes = {"potential_file": settings.get("potential_file")}
    notes["temperature_k"] = None if kelvin is None else kelvin[:].item()
    return scanning.annotated(grid, beam, projectile, given, notes)


def _check_outputs(grid: "EfficiencyGrid", plot: Path | None, json: bool) -> None:
    from vrjax.scans.layout import check_fits

    if json and grid.size > _MOST_JSON_POINTS:
        raise ValueError(f"--json takes up to {_MOST_JSON_POINTS:,} points. Write more with -o.")
    if plot is not None:
        check_fits(grid, "Leave out --plot, or give fewer values.")
        scanning.check_plot(plot, grid)


def _plot(path: Path, grid: "EfficiencyGrid", kept: list["Block"], title: str) -> None:
    from vrjax.beams.efficiency_limits import too_thin
    from vrjax.plots.efficiency import plot_efficiency
    from vrjax.plots.style import save
    from vrjax.scans.layout import collect

    most = scanning.MOST_PLOTTED_VALUES
    shown = {name: thinned(np.arange(axis.size), most) for name, axis in grid.axes.items()}
    data = collect(grid, kept).isel(shown)
    thin = np.broadcast_to(too_thin(*grid.thinned(most)), data.channeled.shape)
    save(plot_efficiency(data.assign(too_thin=(list(grid.axes), thin)), title), path)


@dataclass
class _Summary:
    """What is said of a grid that is never all in memory."""

    spans: dict[str, tuple[float, float]] = field(default_factory=dict)
    invalid: Counter[str] = field(default_factory=Counter)

    def watch(self, grid: "EfficiencyGrid", computed: Iterable["Block"]) -> Iterator["Block"]:
        for block in computed:
            self.invalid += block.invalid
            if self.invalid.total() == grid.size:
                raise ValueError(f"No point is valid: {self._causes(counted=False)}.")
            for name, values in block.values.items():
                values = np.r_[values, self.spans.get(name, ())]
                self.spans[name] = np.fmin.reduce(values), np.fmax.reduce(values)
            yield block

    def rows(self) -> list[Row]:
        return [Row(n, n, f"{low:.5g} to {high:.5g}") for n, (low, high) in self.spans.items()]

    def warnings(self, grid: "EfficiencyGrid") -> list[str]:
        count = f"{self.invalid.total():,} of {grid.size:,} points"
        return [f"{count} are invalid, and NaN: {self._causes(counted=True)}."] * bool(self.invalid)

    def _causes(self, *, counted: bool) -> str:
        names = OPTIONS | {"charge": "--charge", "temperature_k": "--temperature"}
        return "; ".join(
            f"at {count:,}, " * counted + " ".join([names.get(name, name), *rest])
            for cause, count in self.invalid.most_common()
            for name, *rest in [cause.split()]
        )


def _as_json(grid: "EfficiencyGrid", kept: list["Block"], crystal: AtomOptions) -> dict[str, Any]:
    """An axis of one value is a number, and leaves no dimension in the results."""
    found = grid.recipe["arguments"] | dict(grid.notes)
    found |= {"model": None} if crystal.potential else {}
    axes = {name: axis[:] for name, (_, axis) in grid.coordinates.items()}
    if grid.size == 1:
        bent = grid.thinned(1)[0]
        axes |= {name: getattr(bent, name) for name in ("length_m", "radius_m", "bend_rad")}
    for name, values in axes.items():
        unit = MICRORADIAN if name.endswith("_rad") else 1
        found[_in_microradians(name)] = values.squeeze() / unit
    found["dimensions"] = [_in_microradians(n) for n, axis in grid.axes.items() if axis.size > 1]
    for name in grid.variables:
        values = np.concatenate([block.values[name] for block in kept])
        found[name] = values.reshape(grid.shape).squeeze()
    return found


def _in_microradians(name: str) -> str:
    return name.replace("entry_angle", "entry").replace("_rad", "_urad")


def _point_rows(grid: "EfficiencyGrid", values: dict[str, Any]) -> list[Row]:
    bent, beam = grid.thinned(1)
    channeled, exposure, absorbed, dechanneling = (values[name].item() for name in grid.variables)
    rows = {
        "Length": f"{1e3 * bent.length_m:.5g} mm",
        "Radius": f"{bent.radius_m:.5g} m",
        "Bend": f"{bent.bend_rad / MICRORADIAN:.5g} µrad",
        "Entry angle": f"{bent.entry_angle_rad / MICRORADIAN:.5g} µrad",
        "Divergence": f"{beam.divergence_rad / MICRORADIAN:.5g} µrad",
        "Channeled": f"{100 * channeled:.1f} %",
        "Nuclear exposure": f"{exposure:.3f}",
        "Absorbed": f"{100 * absorbed:.3g} %",
        "Dechanneling length": f"{1e3 * dechanneling:.4g} mm",
    }
    return [Row(name, name, text) for name, text in rows.items()]
