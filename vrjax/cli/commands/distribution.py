"""`vrjax distribution`: the angles of a beam that a thick crystal reflects."""

import math
from typing import Annotated

import numpy as np
import typer

from vrjax.cli.options.case import Output, Plot, angle_range, check_outputs, read_angle, read_case
from vrjax.cli.options.groups import BeamOptions, BendOptions, CrystalOptions, Json, option
from vrjax.cli.output import MICRORADIAN, Row, print_json, print_rows, print_warnings

_BINS = 500
_MOST_BINS = 100_000


def distribution(
    crystal: CrystalOptions,
    beam: BeamOptions,
    bend: BendOptions,
    smearing: Annotated[
        str | None,
        option(
            "--smearing", "ANGLE", "Bins", "The rms of a Gaussian for scattering and resolution."
        ),
    ] = None,
    start: Annotated[
        str | None, option("--from", "ANGLE", "Bins", "The lowest edge, such as -5urad.")
    ] = None,
    stop: Annotated[str | None, option("--to", "ANGLE", "Bins", "The highest edge.")] = None,
    bins: Annotated[int, typer.Option(metavar="COUNT", rich_help_panel="Bins")] = _BINS,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """The distribution of reflection angles in a thick crystal, as a probability per bin.

    Example: vrjax distribution Si 110 --momentum 400GeV --radius 10m --plot angles.png

    By default the bins cover the whole distribution. Bare numbers are GeV, m and rad.
    """
    smearing_rad = read_angle("--smearing", smearing) or 0.0
    if smearing_rad < 0:
        raise ValueError(f"--smearing must not be negative, got {smearing}.")
    if not 1 <= bins <= _MOST_BINS:
        raise ValueError(f"--bins must be from 1 to {_MOST_BINS:,}, got {bins}.")
    asked = read_angle("--from", start), read_angle("--to", stop)
    check_outputs(output, plot, crystal.potential)
    case = read_case(crystal, beam, bend)
    radius_m = case.geometry.radius_m
    if radius_m == math.inf and smearing_rad == 0:
        raise ValueError(
            "At --radius inf all particles have the mean angle. Give a finite radius or --smearing."
        )

    from vrjax.coherent.histogram import binned_angles, covering_range

    crossing = case.potential, case.pv_gev, radius_m, smearing_rad
    scales = case.scales()
    mean, width = float(scales["mean_angle"]), math.hypot(scales["spread"], smearing_rad)
    whole = covering_range(crossing, mean, width, _BINS) if None in asked else (0.0, 0.0)
    edges = np.linspace(*angle_range(asked, whole), bins + 1)
    if not np.diff(edges).all():
        raise ValueError(
            "The bins would be narrower than rounding error. Give --smearing, or a wider range "
            "with --from and --to."
        )
    probability = binned_angles(*crossing, edges)

    given = case.given | {"smearing_urad": smearing_rad / MICRORADIAN}
    if output:
        from vrjax.files.series import write_series

        columns = {"low_rad": edges[:-1], "high_rad": edges[1:], "probability": probability}
        write_series(output, columns, given)
    if plot:
        from vrjax.plots.distribution import plot_distribution
        from vrjax.plots.style import save

        title = case.title + (
            f", smeared by {smearing_rad / MICRORADIAN:.4g} µrad" if smearing_rad else ""
        )
        save(plot_distribution(edges, probability, mean, title, zoom=asked == (None, None)), plot)

    rows = [
        Row("mean_angle_urad", "Mean angle", mean / MICRORADIAN, "µrad"),
        Row("spread_urad", "Spread (rms)", scales["spread"] / MICRORADIAN, "µrad"),
        Row("smeared_spread_urad", "With smearing", width / MICRORADIAN, "µrad"),
        Row("covered", "Probability in the bins", probability.sum()),
    ]
    warnings = case.warnings(scales)
    if json:
        histogram = {"edges_urad": edges / MICRORADIAN, "probability": probability}
        print_json(
            given | {row.key: row.value for row in rows} | histogram | {"warnings": warnings}
        )
    else:
        files = ", ".join(str(path) for path in (output, plot) if path)
        hint = "none; give -o angles.csv or --plot angles.png"
        print_rows(case.title, [*rows, Row("files", "Files", files or hint)])
        print_warnings(warnings)
