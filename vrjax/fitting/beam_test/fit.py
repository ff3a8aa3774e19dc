"""`fit_beam`: from the histogram of a beam test to the crystal and the telescope."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import jax
import numpy as np
from numpy.typing import NDArray

from vrjax.beams.limits import scattering_warnings
from vrjax.fitting.beam_test.counts import Counts
from vrjax.fitting.beam_test.histogram import Histogram
from vrjax.fitting.beam_test.likelihood import fit_quality, pulls
from vrjax.fitting.beam_test.response import REACH, Setup
from vrjax.fitting.beam_test.search import CLEAR_GAIN, WIDTHS, Found, find_best, typical_sizes
from vrjax.fitting.beam_test.start import read_start
from vrjax.fitting.uncertainty import from_jacobian
from vrjax.methods.kinetic.medium import find_medium
from vrjax.numerics.arguments import NON_NEGATIVE
from vrjax.potentials.base import parameter
from vrjax.potentials.crystals import Crystal
from vrjax.setup.arguments import checked_crystal
from vrjax.setup.rules import ANGULAR_WIDTH, SMALL_ANGLE

OPTIONAL = ("u", "potential_scale", "orientation_spread")

_NOT_ANGLES = ("u", "potential_scale", "entry_scale")
_POOR_FIT = 5  # standard deviations of the deviance


@dataclasses.dataclass(frozen=True)
class BeamFit:
    """The result of `fit_beam`."""

    converged: bool
    """If not, the first of the `warnings` says why, and the figures are only where it stopped."""
    parameters: dict[str, float]
    """`bend_rad`, `entry_offset_rad`, `entry_resolution_rad` and `exit_resolution_rad`, and those
    of `u` (Å), `potential_scale`, `orientation_spread_rad` and `divergence_rad` that were free.
    `entry_scale` is there if a scan's range of reflection is clearly not its channeled deflection.
    It is the measured entry angle over the true one, and a warning says so."""
    errors: dict[str, float]
    """Their statistical standard deviations: infinite for one that the data leave open."""
    entry_sign: int
    """1 if the histogram's entry angle is positive towards the bend, as ours is, else −1."""
    deflection_sign: int
    """1 if its deflection is positive against the bend, as ours is, else −1."""
    histogram: Histogram
    """The part that was fitted, with fine bins joined, and with the signs that it came with."""
    expected: NDArray[np.float64]
    """The model's count in each of those bins."""
    deviance: float
    """Twice the log-likelihood lost against a perfect fit."""
    expected_deviance: float
    """What chance alone would give."""
    warnings: tuple[str, ...]

    @property
    def pulls(self) -> NDArray[np.float64]:
        """The signed root of each bin's deviance, positive where the data exceed the model."""
        return pulls(self.histogram.counts, self.expected)


def fit_beam(
    histogram: Histogram,
    crystal: Crystal,
    pv_gev: float,
    length_m: float,
    *,
    mass_gev: float,
    free: Sequence[str] = (),
    bend_rad: float | None = None,
    divergence_rad: float | None = None,
    refinement: float = 1.0,
    progress: Callable[[int, int], None] | None = None,
) -> BeamFit:
    """Fit the bend, the zero of the entry angle and both resolutions, by Poisson likelihood.

    It needs no starting values, and finds the sign of each axis. The offset is the entry angle, on
    the histogram's own axis, at which the beam lies along the planes. For deflection alone it is
    minus the beam's angle to them; the two resolutions then act as one, which is reported as the
    exit's, and the entry's is NaN. This is a driver: it cannot be traced, and works in float64.

    Args:
        histogram: From `read_histogram`, or your own.
        crystal: From `planar_potential`, with the projectile's charge.
        pv_gev: Momentum times speed.
        length_m: The crystal's, along the beam.
        mass_gev: The projectile's.
        free: More to fit, from "u", "potential_scale" and "orientation_spread".
        bend_rad: A value to start from. It is needed only if there is no channeled peak.
        divergence_rad: The beam's rms, for deflection alone. By default it is fitted.
        refinement: That of `beam_distribution`. It also adds entry angles to solve for.
        progress: Called with how many beams are solved, of how many, in each round.
    """
    if not isinstance(histogram, Histogram):
        raise ValueError(
            f"histogram must be a vrjax.Histogram, got {type(histogram).__name__}. Read one with "
            "vrjax.read_histogram."
        )
    names = _free_names(histogram, free, divergence_rad)
    with jax.enable_x64():
        setup = _checked_setup(crystal, pv_gev, length_m, mass_gev, "u" in names)
        unit = setup.unit_rad
        fixed = {}
        if divergence_rad is not None:
            divergence = parameter("divergence_rad", divergence_rad, ANGULAR_WIDTH)
            fixed["divergence"] = float(divergence / unit) ** 2
        bend = (
            None if bend_rad is None else float(parameter("bend_rad", bend_rad, SMALL_ANGLE)) / unit
        )

        counts = Counts.of(histogram, unit).merged()
        start = read_start(counts, bend)
        tails, far = 10 + 10 * start.width, start.bend + 2 * REACH
        counts = counts.with_signs(1, start.deflection_sign).within(
            (start.offset - far, start.offset + far), (-1.4 * start.bend - tails, tails)
        )
        report = progress or (lambda done, total: None)
        found = find_best(setup, counts, start, names, fixed, refinement, report)

    expected = found.expected[:: found.entry_sign]
    quality = fit_quality(counts.values, expected)
    parameters, errors = _reported(found, unit)
    used = counts.with_signs(1, start.deflection_sign).as_histogram(unit, histogram)
    warnings = _fit_warnings(found, errors, 1 - used.counts.sum() / histogram.counts.sum())
    if quality.value > quality.expected + _POOR_FIT * quality.scatter:
        warnings.append(
            f"The deviance is {quality.value:,.0f}, where chance would give {quality.expected:,.0f}"
            f" ± {quality.scatter:,.0f}: the model does not describe all of the data, and the "
            "errors, which are statistical, are too small."
        )
    warnings += scattering_warnings(*setup[:2], setup.length_m, setup.mass_gev)
    return BeamFit(
        converged=not found.failure,
        parameters=parameters,
        errors=errors,
        entry_sign=found.entry_sign,
        deflection_sign=start.deflection_sign,
        histogram=used,
        expected=expected[:, :: start.deflection_sign].reshape(used.counts.shape),
        deviance=quality.value,
        expected_deviance=quality.expected,
        warnings=tuple(warnings),
    )


def _free_names(
    histogram: Histogram, free: Sequence[str], divergence_rad: float | None
) -> tuple[str, ...]:
    free = (free,) if isinstance(free, str) else tuple(free)
    for name in free:
        if name not in OPTIONAL:
            raise ValueError(f"free may hold {', '.join(OPTIONAL)}; got {name!r}.")
    optional = tuple(name for name in OPTIONAL if name in free)
    if histogram.entry_edges_rad is None:
        beam = ("divergence",) if divergence_rad is None else ()
        return ("bend", "entry_offset", "exit_resolution", *beam, *optional)
    if divergence_rad is not None:
        raise ValueError(
            "This histogram has entry angles, which give the beam's profile. Leave out "
            "divergence_rad (--divergence)."
        )
    return ("bend", "entry_offset", "entry_resolution", "exit_resolution", *optional)


def _checked_setup(
    crystal: Crystal, pv_gev: float, length_m: float, mass_gev: float, u_is_free: bool
) -> Setup:
    thermal = checked_crystal(crystal)
    if u_is_free:  # A smaller u needs a longer series.
        thermal = dataclasses.replace(thermal, harmonics=2 * thermal.harmonics)
    pv, length = float(parameter("pv_gev", pv_gev)), float(parameter("length_m", length_m))
    mass = float(parameter("mass_gev", mass_gev, NON_NEGATIVE))
    unit = float(jax.jit(find_medium)(thermal, pv, mass).critical_angle)
    return Setup(thermal, pv, mass, length, unit)


def _reported(found: Found, unit: float) -> tuple[dict[str, float], dict[str, float]]:
    """The values and errors under their public names, in rad and on the histogram's own axis."""
    deviations = from_jacobian(found.jacobian, typical_sizes(found.values)).errors
    required = ("bend", "entry_offset", "entry_resolution", "exit_resolution")
    parameters = {f"{name}_rad": math.nan for name in required}
    errors = dict(parameters)
    for (name, value), error in zip(found.values.items(), deviations.tolist(), strict=True):
        if name in WIDTHS:
            # This form still means something for a width of zero.
            value, error = math.sqrt(value), math.sqrt(value + error) - math.sqrt(value)
        key, scale = (name, 1.0) if name in _NOT_ANGLES else (f"{name}_rad", unit)
        parameters[key], errors[key] = value * scale, error * scale
    parameters["entry_offset_rad"] *= found.entry_sign
    return parameters, errors


def _fit_warnings(found: Found, errors: dict[str, float], left_out: float) -> list[str]:
    warnings = [f"The fit has not converged: {found.failure}."] if found.failure else []
    warnings += [
        f"{name} is at the end of its range, so its error is only a guide."
        for name in found.on_bound
    ]
    warnings += [
        f"The data do not determine {name.removesuffix('_rad')}."
        for name, error in errors.items()
        if error == math.inf
    ]
    if "entry_scale" in found.values:
        warnings.append(
            f"The range of reflection is {found.values['entry_scale']:.3f} times the channeled "
            "deflection, and the two should be equal. The bend is taken from the deflection, and "
            "the entry axis is given that scale: check the goniometer's calibration."
        )
    if found.other_sign < CLEAR_GAIN:
        warnings.append(
            "The data hardly tell the sign of the entry angle: the other one has a deviance only "
            f"{found.other_sign:.1f} greater."
        )
    if left_out > 0.01:
        warnings.append(
            f"{100 * left_out:.1f} % of the counts lie too far from the crystal's angles to be "
            "of use, and were left out."
        )
    return warnings
