"""From options, and perhaps a list of runs, to the tests that `vrjax fit-beam` fits."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar

from vrjax.cli.options.case import read_angle
from vrjax.cli.options.groups import BeamOptions, option, read_positive
from vrjax.cli.options.histogram import HistogramOptions
from vrjax.cli.options.objects import AtomOptions, ProfileOptions, read_beam
from vrjax.files import units
from vrjax.files.runs import is_list_of_runs, read_runs
from vrjax.numerics.errors import ArgumentError

if TYPE_CHECKING:
    from vrjax.fitting.beam_test.run import Test

Group = TypeVar("Group", HistogramOptions, BeamOptions, "RunOptions")

# A run that gives one of a set replaces whichever of that set the command line gave.
_ALTERNATIVES = ({"momentum", "energy", "kinetic", "pv"}, {"particle", "charge", "mass"})


@dataclass(frozen=True)
class RunOptions(ProfileOptions):
    """What is known of one run."""

    length: Annotated[
        str | None, option("--length", "LENGTH", "Bend", "The crystal's, such as 2mm. Required.")
    ] = None
    bend: Annotated[
        str | None, option("--bend", "ANGLE", "Bend", "To start from, if no peak is channeled.")
    ] = None
    divergence: Annotated[
        str | None,
        option("--divergence", "ANGLE", "Beam", "For deflection alone; fitted by default."),
    ] = None


class Listed(NamedTuple):
    test: "Test"
    file: Path
    title: str
    given: dict[str, Any]  # The settings, as JSON has them.


def read_tests(
    file: Path, crystal: AtomOptions, source: HistogramOptions, beam: BeamOptions, run: RunOptions
) -> list[Listed]:
    """The one run that `file` holds, or those that it lists, for which the options are defaults."""
    if not is_list_of_runs(file):
        return [_read_test(file, crystal, source, beam, run)]
    options = [field.name for group in (run, beam, source) for field in dataclasses.fields(group)]
    tests = []
    for number, (path, own) in enumerate(read_runs(file, options), 1):
        try:
            groups = _with(source, own), _with(beam, own), _with(run, own)
            tests.append(_read_test(path, crystal, *groups))
        except ValueError as error:
            raise ArgumentError(f"{file}, run {number}: ", *error.args) from None
    return tests


def _with(group: Group, own: dict[str, str]) -> Group:
    cleared = {name: None for names in _ALTERNATIVES if names & own.keys() for name in names}
    changes: dict[str, Any] = {k: x for k, x in (cleared | own).items() if hasattr(group, k)}
    return dataclasses.replace(group, **changes)


def _read_test(
    file: Path, crystal: AtomOptions, source: HistogramOptions, beam: BeamOptions, run: RunOptions
) -> Listed:
    if run.length is None:
        raise ValueError("Give the crystal's --length, such as 2mm.")
    length_m, profile = read_positive("--length", run.length, units.LENGTH), run.terms()
    bend_rad, divergence_rad = (
        read_angle("--bend", run.bend),
        read_angle("--divergence", run.divergence),
    )
    if bend_rad is not None and bend_rad <= 0:
        raise ValueError(f"--bend must be positive, got {run.bend}. The fit finds its sign.")
    histogram = source.read(file)
    projectiles, title, given = read_beam(crystal, beam, divergence_rad or 0.0)
    bent = crystal.bent(length_m=length_m, bend_rad=bend_rad or 0.0, curvature_profile=profile)

    from vrjax.fitting.beam_test.run import Test

    given |= {"file": str(file), "histogram": source.histogram, "length_m": length_m}
    given |= {"curvature_profile": ",".join(map(str, profile))} if profile else {}
    title += f"\n{file.name}, L = {1e3 * length_m:.5g} mm"
    return Listed(Test(histogram, bent, projectiles, divergence_rad), file, title, given)
