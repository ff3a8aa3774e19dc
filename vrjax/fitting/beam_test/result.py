"""What a fit found, under the public names, with its errors and its doubts."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from vrjax.beams.limits import face_warnings, model_warnings
from vrjax.fitting.beam_test.counts import Floats
from vrjax.fitting.beam_test.descent import Found, RunModel, key_of
from vrjax.fitting.beam_test.entry_axis import CLEAR_GAIN
from vrjax.fitting.beam_test.histogram import Histogram
from vrjax.fitting.beam_test.likelihood import Quality, pulls
from vrjax.fitting.beam_test.parameters import WIDTHS, profile_terms
from vrjax.fitting.uncertainty import Uncertainty
from vrjax.setup.crystal import changed

POOR_FIT = "The model does not describe all of the data"

_ANGLES = ("bend", "entry_offset", *WIDTHS)
_ALWAYS = ("bend_rad", "entry_offset_rad", "entry_resolution_rad", "exit_resolution_rad")
_TRADING = 0.9  # the correlation from which a pair is named
_VAGUE = 0.25  # An error above this share of a parameter's whole range does not fix it.
_ON_BOUND = 1e-3  # of a parameter's size
# How far the solver's own error moves a term of the profile, in fits of tracked particles.
_SOLVER_ERRORS = {"curvature_1": 0.005, "curvature_2": 0.005}


@dataclasses.dataclass(frozen=True)
class BeamFit:
    """The result of `fit_beam`, or one run's part of that of `fit_beam_tests`."""

    converged: bool
    """If not, the first of the `warnings` says why, and the figures are only where it stopped."""
    parameters: dict[str, float]
    """`bend_rad`, `entry_offset_rad`, `entry_resolution_rad` and `exit_resolution_rad`, and those
    that were free: `u` (Å), `potential_scale`, `orientation_spread_rad`, `divergence_rad`, the
    profile's `curvature_1` and `curvature_2`, the telescope's `entry_tail_share` and
    `exit_tail_share`, and `harmonic_1`, … (eV).
    `entry_scale` is there if a scan's range of reflection is clearly not its channeled deflection.
    It is the measured entry angle over the true one, and a warning says so."""
    errors: dict[str, float]
    """Their standard deviations: infinite for one that the data leave open. They are statistical,
    and widened by the root of `deviance` over `expected_deviance` if that is beyond chance.
    Those of the profile also hold 0.005 for the solver's own error. If the channeled peak's shape
    was left out, all hold that error, as the statistical one of 200,000 counts."""
    entry_sign: int
    """1 if the histogram's entry angle is positive towards the bend, as ours is, else −1."""
    deflection_sign: int
    """1 if its deflection is positive against the bend, as ours is, else −1."""
    histogram: Histogram
    """The part that was fitted, with fine bins joined, and with the signs that it came with."""
    expected: NDArray[np.float64]
    """The model's count in each of those bins."""
    deviance: float
    """Twice the log-likelihood lost against a perfect fit. If a warning says that the channeled
    peak's shape was left out, that peak counts as one bin at each entry angle, and the bins
    between the peaks are joined."""
    expected_deviance: float
    """What chance alone would give."""
    warnings: tuple[str, ...]
    correlations: dict[tuple[str, str], float] = dataclasses.field(default_factory=dict)
    """Of each pair of determined parameters, in either order."""

    @property
    def pulls(self) -> NDArray[np.float64]:
        """The signed root of each bin's deviance, positive where the data exceed the model."""
        return pulls(self.histogram.counts, self.expected)


def describe(found: Found, sources: Sequence[Histogram]) -> tuple[list[BeamFit], Uncertainty]:
    """Each run's result, and the uncertainty of all the `found.keys`."""
    uncertainty = found.uncertainty()
    return [_beam_fit(found, i, uncertainty, x) for i, x in enumerate(sources)], uncertainty


def gradients(found: Found, number: int) -> dict[str, Floats]:
    """Those of one run's parameters, over all the `found.keys`."""
    rows = np.eye(len(found.keys))
    return {n: rows[found.keys.index(key_of(number, n))] for n in found.models[number].values}


def _beam_fit(found: Found, number: int, uncertainty: Uncertainty, source: Histogram) -> BeamFit:
    model = found.models[number]
    quality = model.quality()
    run, unit, sign = model.run, model.run.setup.unit_rad, model.run.start.deflection_sign
    values, rows = dict(model.values), gradients(found, number)
    ranges = {name: run.table[name].upper - run.table[name].lower for name in values}
    values["entry_offset"] *= model.entry_sign
    rows["entry_offset"] = rows["entry_offset"] * model.entry_sign
    if "entry_curvature" in values:
        at_entry, at_exit = rows.pop("entry_curvature"), rows.pop("exit_curvature")
        terms = profile_terms(values.pop("entry_curvature"), values.pop("exit_curvature"))
        values["curvature_1"], values["curvature_2"] = terms
        rows |= {"curvature_1": (at_exit - at_entry) / 2, "curvature_2": (at_exit + at_entry) / 2}

    parameters, errors = dict.fromkeys(_ALWAYS, math.nan), dict.fromkeys(_ALWAYS, math.nan)
    directions, vague = {}, []
    for name, value in values.items():
        key, scale = (f"{name}_rad", unit) if name in _ANGLES else (name, 1.0)
        error, direction = float(uncertainty.error(rows[name])), rows[name] @ uncertainty.root
        error = math.hypot(error, _SOLVER_ERRORS.get(name, 0))
        if error >= _VAGUE * ranges.get(name, 1):
            vague.append(name)
        else:
            directions[key] = direction / error
        if name in WIDTHS:
            # This form still means something for a width of zero.
            value, error = math.sqrt(value), math.sqrt(value + error) - math.sqrt(value)
        parameters[key], errors[key] = value * scale, error * scale
    pairs = itertools.permutations(directions, 2)
    correlations = {(a, b): float(directions[a] @ directions[b]) for a, b in pairs}

    used = run.counts.with_signs(1, sign).as_histogram(unit, source)
    radius_m = run.setup.crystal.length_m / parameters["bend_rad"]
    row = [changed(run.setup.crystal, radius_m=radius_m)]
    warnings = (
        *_of_the_search(found.failure, quality),
        *_of_the_parameters(model, vague, correlations),
        *_of_the_axes(model, 1 - used.counts.sum() / source.counts.sum()),
        *model_warnings(row, run.setup.beam),
        *face_warnings(row),
    )
    return BeamFit(
        converged=not found.failure,
        parameters=parameters,
        errors=errors,
        entry_sign=model.entry_sign,
        deflection_sign=sign,
        histogram=used,
        expected=model.expected()[:: model.entry_sign, ::sign].reshape(used.counts.shape),
        deviance=quality.value,
        expected_deviance=quality.expected,
        warnings=warnings,
        correlations=correlations,
    )


def _of_the_search(failure: str, quality: Quality) -> Iterator[str]:
    if failure:
        yield f"The fit has not converged: {failure}."
    if quality.widening > 1:
        yield (
            f"{POOR_FIT}: the deviance is {quality.value:,.0f}, where chance would give "
            f"{quality.expected:,.0f} ± {quality.scatter:,.0f}. The errors were widened "
            f"{quality.widening:.2f} times, and what the model lacks may move the values by more."
        )


def _of_the_parameters(
    model: RunModel, vague: list[str], correlations: dict[tuple[str, str], float]
) -> Iterator[str]:
    for name, value in model.values.items():
        _, lower, upper, size = model.run.table[name]
        if name not in vague and min(value - lower, upper - value) < _ON_BOUND * size:
            yield f"{name} is at the end of its range, so its error is only a guide."
    if model.peak is not None:
        yield (
            "The shape of the channeled peak was left out, since the search found no single "
            "potential that matches it. The errors are much the larger for that."
        )
    for name in vague:
        yield f"The data do not determine {name}."
    for (a, b), correlation in correlations.items():
        if a < b and abs(correlation) > _TRADING:
            yield (
                f"{a.removesuffix('_rad')} and {b.removesuffix('_rad')} trade against each other: "
                f"their correlation is {correlation:.3f}."
            )


def _of_the_axes(model: RunModel, left_out: float) -> Iterator[str]:
    if "entry_scale" in model.values:
        yield (
            f"The range of reflection is {model.values['entry_scale']:.3f} times the channeled "
            "deflection, and the two should be equal. The bend is taken from the deflection, and "
            "the entry axis is given that scale: check the goniometer's calibration."
        )
    if model.other_sign < CLEAR_GAIN:
        yield (
            "The data hardly tell the sign of the entry angle: the other one has a deviance only "
            f"{model.other_sign:.1f} greater."
        )
    if left_out > 0.01:
        yield (
            f"{100 * left_out:.1f} % of the counts lie too far from the crystal's angles to be "
            "of use, and were left out."
        )
