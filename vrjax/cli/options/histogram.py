"""How to read the histogram of a beam test, and what to say of how it was read."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import vrjax
from vrjax.cli.options.groups import option
from vrjax.cli.output import Row

if TYPE_CHECKING:
    from vrjax.fitting.beam_test.histogram import Histogram


@dataclass(frozen=True)
class HistogramOptions:
    """What a file's own titles leave open."""

    histogram: Annotated[
        str | None, option("--histogram", "NAME", "Data", "Which one, if the file has several.")
    ] = None
    unit: Annotated[
        str | None, option("--unit", "UNIT", "Data", "Of the angles, such as urad, if not given.")
    ] = None
    entry_column: Annotated[
        str | None, option("--entry-column", "NAME", "Data", "Of the entry angle; or none.")
    ] = None
    exit_column: Annotated[
        str | None, option("--exit-column", "NAME", "Data", "Of the exit angle.")
    ] = None
    deflection_column: Annotated[
        str | None, option("--deflection-column", "NAME", "Data", "Or a histogram's axis, x or y.")
    ] = None
    counts_column: Annotated[
        str | None, option("--counts-column", "NAME", "Data", "If the rows are bins.")
    ] = None
    bend_plane: Annotated[
        str | None, option("--bend-plane", "x|y", "Data", "If the file has angles in both.")
    ] = None

    def read(self, path: Path) -> "Histogram":
        return vrjax.read_histogram(
            path,
            name=self.histogram,
            unit=self.unit,
            entry=self.entry_column,
            exit=self.exit_column,
            deflection=self.deflection_column,
            counts=self.counts_column,
            plane=self.bend_plane,
        )


def reading_rows(histogram: "Histogram") -> list[Row]:
    """What was read, for `print_rows`."""
    rows = [Row(role, f"Read as {role}", str(at)) for role, at in histogram.columns.items()]
    reasons = "; ".join(f"{count:,} {reason}" for reason, count in histogram.left_out.items())
    return [*rows, Row("left_out", "Left out", reasons or "none")]


def reading_json(histogram: "Histogram") -> dict[str, Any]:
    """What was read, to merge into the result for `print_json`."""
    columns = {role: origin._asdict() for role, origin in histogram.columns.items()}
    return {"columns": columns, "left_out": histogram.left_out}
