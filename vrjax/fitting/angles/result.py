"""What a fit found, and what follows from it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from vrjax.fitting.angles.family import Family
from vrjax.fitting.angles.measurements import Measurements
from vrjax.fitting.least_squares import Vector
from vrjax.fitting.uncertainty import Uncertainty
from vrjax.numerics.arguments import FINITE, POSITIVE, Rule, checked
from vrjax.potentials.base import CHARGED, Potential
from vrjax.potentials.names import material_symbol, plane_name
from vrjax.reflection.beam import RADIUS


class Band(NamedTuple):
    """A fitted curve and its linearised error of one standard deviation."""

    value: Vector
    error: Vector


class Ranking(NamedTuple):
    """Candidate settings, best first, and the parameter's error once that one is measured."""

    charge: Vector
    pv_gev: Vector
    radius_m: Vector
    error: Vector


@dataclasses.dataclass(frozen=True, eq=False)
class FitResult:
    """The outcome of `fit`. Look at `converged` and `warnings` before using the numbers.

    The methods take `material` and `plane` only where the measurements have more than one.

    Attributes:
        parameters: The fitted values, with the names and shapes of `initial`.
        errors: One standard deviation of each, not scaled by χ². Infinite if undetermined.
        covariance: A matrix over the parameters in that order, with arrays flattened.
        chi2: The sum of the squared `pulls`. It leaves out any priors.
        dof: The number of rows, less the number of parameters that they determine.
        predicted_rad: The fitted angle of each row.
        error_rad: The error of each row: as measured, or else from the scatter.
        steps: How many trial points the solver took.
    """

    parameters: dict[str, Any]
    errors: dict[str, Any]
    chi2: float
    dof: int
    converged: bool
    warnings: list[str]
    covariance: Vector = dataclasses.field(repr=False)
    measurements: Measurements = dataclasses.field(repr=False)
    predicted_rad: Vector = dataclasses.field(repr=False)
    error_rad: Vector = dataclasses.field(repr=False)
    steps: int = dataclasses.field(repr=False)
    _family: Family = dataclasses.field(repr=False)
    _uncertainty: Uncertainty = dataclasses.field(repr=False)

    @property
    def pulls(self) -> Vector:
        """(measured − fitted)/error for each row."""
        return (self.measurements.angle_rad - self.predicted_rad) / self.error_rad

    def potential(self, *, material: str | None = None, plane: str | None = None) -> Potential:
        """The fitted potential of a unit positive charge."""
        crystal = self._family.crystal(*self._names(material, plane))
        return self._family.potential(self._values, crystal)

    def potential_band(
        self, x: ArrayLike, *, material: str | None = None, plane: str | None = None
    ) -> Band:
        """V in eV for a unit positive charge at `x` in Å, and its error."""
        x = _numbers("x", x, FINITE)
        crystal = self._family.crystal(*self._names(material, plane))
        with jax.enable_x64(True):
            energy, gradients = self._family.energies(self._values, crystal, x.ravel())
        return Band(energy.reshape(x.shape), self._uncertainty.error(gradients).reshape(x.shape))

    def angle_band(
        self,
        pv_gev: ArrayLike,
        radius_m: ArrayLike,
        *,
        charge: ArrayLike = 1,
        material: str | None = None,
        plane: str | None = None,
    ) -> Band:
        """The predicted mean angle in rad, and its error. The arguments broadcast."""
        settings = _settings(pv_gev, radius_m, charge)
        angle, gradients = self._angles(settings, material, plane)
        shape = settings[0].shape
        return Band(angle.reshape(shape), self._uncertainty.error(gradients).reshape(shape))

    def rank_settings(
        self,
        parameter: str,
        pv_gev: ArrayLike,
        radius_m: ArrayLike,
        *,
        charge: ArrayLike = 1,
        error_rad: ArrayLike | None = None,
        material: str | None = None,
        plane: str | None = None,
    ) -> Ranking:
        """Rank candidate settings by the error of `parameter` after one more measurement.

        The settings broadcast with `error_rad`, the error expected of that measurement, which is
        by default the median of the present ones. An entry of an array is named as `cosines[0]`.
        """
        labels = self._family.layout.labels
        if parameter not in labels:
            raise ValueError(f"Unknown parameter {parameter!r}. Choose from {', '.join(labels)}.")
        expected = np.median(self.error_rad) if error_rad is None else error_rad
        *settings, errors = np.broadcast_arrays(
            *_settings(pv_gev, radius_m, charge), _numbers("error_rad", expected, POSITIVE)
        )
        rows = self._angles(settings, material, plane)[1] / errors.reshape(-1, 1)
        after = self._uncertainty.error_after(labels.index(parameter), rows)
        order = np.argsort(after, kind="stable")
        pv, radius, charges = (column.ravel()[order] for column in settings)
        return Ranking(charges, pv, radius, after[order])

    @property
    def _values(self) -> Vector:
        return self._family.layout.flatten(self.parameters)

    def _angles(self, settings: Any, material: Any, plane: Any) -> tuple[Vector, Vector]:
        pv_gev, radius_m, charge = map(np.ravel, settings)
        beams = self._family.beams(pv_gev, radius_m, charge, *self._names(material, plane))
        with jax.enable_x64(True):
            return self._family.angles(self._values, beams)

    def _names(self, material: str | None, plane: str | None) -> tuple[Any, Any]:
        symbol = self._name("material", material, material_symbol)
        return symbol, self._name("plane", plane, plane_name)

    def _name(self, kind: str, given: str | None, spelling: Any) -> str | None:
        column = getattr(self.measurements, kind)
        measured = [] if column is None else np.unique(column).tolist()
        if given is None:
            if len(measured) > 1 and kind in self._family.takes:
                raise ValueError(f"Give {kind}: the measurements have {', '.join(measured)}.")
            return measured[0] if measured else None
        if kind not in self._family.takes and spelling(given) not in measured:
            raise ValueError(f"The fitted model takes no {kind}, so it cannot describe {given!r}.")
        return spelling(given)


def _numbers(name: str, values: ArrayLike, rule: Rule) -> Vector:
    return checked(name, np.asarray(values), rule)


def _settings(pv_gev: ArrayLike, radius_m: ArrayLike, charge: ArrayLike) -> tuple[Vector, ...]:
    return np.broadcast_arrays(
        _numbers("pv_gev", pv_gev, POSITIVE),
        _numbers("radius_m", radius_m, RADIUS),
        _numbers("charge", charge, CHARGED),
    )
