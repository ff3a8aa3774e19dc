"""`vrjax fit`: the potential that measured angles imply."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import vrjax
from vrjax.cli.options.fitting import Data, ModelOptions, Plan, dimension
from vrjax.cli.options.groups import BeamOptions, BendOptions, Json
from vrjax.cli.output import (
    MICRORADIAN,
    Row,
    console,
    print_json,
    print_rows,
    print_table,
    print_warnings,
)

if TYPE_CHECKING:
    from vrjax.fitting.angles.measurements import Measurements
    from vrjax.fitting.angles.result import FitResult

Record = dict[str, Any]

_MOST_ROWS = 30
_MOST_SETTINGS = 10
_HEADERS = {
    "pv_gev": "pv (GeV)",
    "radius_m": "R (m)",
    "angle_urad": "angle (µrad)",
    "error_urad": "±",
    "predicted_urad": "fit",
    "chi2": "χ²",
}


def fit(
    data: Data,
    model: ModelOptions,
    beam: BeamOptions,
    bend: BendOptions,
    plan: Plan,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also give χ² for each of the five atomic models.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Draw the fit.")
    ] = None,
    json: Json = False,
) -> None:
    """Fit a potential to measured angles.

    Example: vrjax fit --example --model lobato --free u --plot fit.png

    The options for the data, the beam and the bend fill in columns that the file lacks.
    """
    if plot is not None:
        from vrjax.plots.style import check_plot_path

        check_plot_path(plot)
    measurements = data.read(beam, bend)
    plan.candidates(measurements)  # Refuses bad options before the work.
    comparison = _comparison(measurements, model) if compare else []
    result = model.fit(measurements)
    settings = _best_settings(result, plan.plan, plan) if plan.plan else []
    source = "UA9 example" if data.file is None else data.file.name
    title = f"{source}, {model.name}: χ² = {result.chi2:.2f}, dof = {result.dof}"

    if plot is not None:
        from vrjax.plots.fit import plot_fit
        from vrjax.plots.style import save

        values = ", ".join(_estimates(result) if len(result.covariance) <= 4 else ())
        save(plot_fit(result, f"{title}\n{values}".strip()), plot)
    if json:
        keys = ("parameters", "errors", "covariance", "chi2", "dof", "converged", "warnings")
        extras: Record = {"rows": _rows(result), "comparison": comparison, "plan": settings}
        extras["columns"] = {role: at._asdict() for role, at in measurements.columns.items()}
        print_json({"model": model.name} | {key: getattr(result, key) for key in keys} | extras)
        return
    console().print(title, style="bold", soft_wrap=True)
    for line in _estimates(result):
        console().print(f"  {line}")
    rows = _rows(result)
    if len(rows) > _MOST_ROWS:
        worst = sorted(rows, key=lambda row: -abs(row["pull"]))[:_MOST_SETTINGS]
        _print_records(f"The largest pulls of {len(rows)}", worst)
    else:
        _print_records("Measurements", rows)
    _print_records("Atomic models", comparison)
    _print_records(f"The error of {plan.plan} after one more measurement", settings)
    if data.file is not None:
        print_rows("\nRead as", (Row(k, k, str(at)) for k, at in measurements.columns.items()))
    print_warnings(result.warnings)


def _estimates(result: "FitResult") -> list[str]:
    """`u = 0.0714 ± 0.0066 Å` for each parameter."""
    lines = []
    for name, values in result.parameters.items():
        for index, value in np.ndenumerate(values):
            number = _with_error(float(value), np.asarray(result.errors[name]).item(index))
            lines.append(f"{name}{list(index) or ''} = {number} {dimension(name).unit}".rstrip())
    return lines


def _with_error(value: float, error: float) -> str:
    if not 0 < error < np.inf:
        return f"{value:.5g} ± {error:g}"
    decimals = int(np.clip(1 - np.floor(np.log10(error)), 0, 12))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def _rows(result: "FitResult") -> list[Record]:
    data = result.measurements
    names = ("label", "material", "plane", "charge", "pv_gev", "radius_m")
    columns = {name: getattr(data, name) for name in names if getattr(data, name) is not None}
    return _records(
        **columns,
        angle_urad=data.angle_rad / MICRORADIAN,
        error_urad=result.error_rad / MICRORADIAN,
        predicted_urad=result.predicted_rad / MICRORADIAN,
        pull=result.pulls,
    )


def _comparison(data: "Measurements", model: ModelOptions) -> list[Record]:
    """Each atomic model, with the parameters that --free names and otherwise none."""
    free, given = (model.free_names([]), model.given()) if model.is_atomic else ([], {})
    return [
        {"model": name, "chi2": found.chi2, "dof": found.dof, "converged": found.converged}
        | found.parameters
        for name, found in vrjax.compare_models(data, free=free, **given).items()
    ]


def _best_settings(result: "FitResult", parameter: str, plan: Plan) -> list[Record]:
    from vrjax.fitting.angles.limits import fitted_well
    from vrjax.fitting.angles.measurements import row_crystals

    settings = []
    for material, plane in dict.fromkeys(row_crystals(result.measurements)):
        well = fitted_well(result, material, plane)
        candidates = plan.candidates(result.measurements, material, well)
        ranking = result.rank_settings(parameter, **candidates, material=material, plane=plane)
        names = {key: name for key, name in [("material", material), ("plane", plane)] if name}
        settings += [names | setting for setting in _records(**ranking._asdict())]
    return sorted(settings, key=lambda setting: setting["error"])[:_MOST_SETTINGS]


def _records(**columns: Any) -> list[Record]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _print_records(title: str, records: list[Record]) -> None:
    if not records:
        return
    # A column with one value throughout only makes the table too wide.
    optional = ("material", "plane", "charge")
    keys = [k for k in records[0] if k not in optional or len({row[k] for row in records}) > 1]
    keys = list(records[0]) if "error" in keys else keys
    console().print(f"\n{title}", style="bold")
    print_table(
        [_HEADERS.get(key, key) for key in keys],
        ([f"{row[key]:+.2f}" if key == "pull" else row[key] for key in keys] for row in records),
    )
