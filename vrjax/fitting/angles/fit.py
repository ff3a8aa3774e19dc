"""Fitting the parameters of a potential to measured angles."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from scipy.special import chdtrc

from vrjax.fitting.angles.family import Beams, Build, Family, Layout
from vrjax.fitting.angles.limits import range_warnings
from vrjax.fitting.angles.measurements import Measurements
from vrjax.fitting.angles.result import FitResult
from vrjax.fitting.least_squares import Point, Solution, Vector, least_squares
from vrjax.fitting.uncertainty import Uncertainty, from_jacobian
from vrjax.numerics.arguments import FINITE, checked

Pairs = Mapping[str, tuple[Any, Any]]

_TOO_SHALLOW = (
    "the start is so shallow that every prediction is zero: each radius is below the critical "
    "one. Start from a deeper potential, and check the units"
)


def fit(
    build: Build,
    initial: Mapping[str, Any],
    measurements: Measurements,
    *,
    bounds: Pairs | None = None,
    priors: Pairs | None = None,
    max_steps: int = 500,
) -> FitResult:
    """Fit a potential to measured angles, by Levenberg–Marquardt with exact derivatives.

    Args:
        build: `build(**parameters)` gives the potential of a unit positive charge, and each row's
            charge scales it. If it takes `material` or `plane`, it gets each row's. JAX traces it.
        initial: The starting value, a number or an array, of each parameter.
        measurements: The data. Without errors, the fit takes them from the scatter.
        bounds: `(lowest, highest)` for any parameter; None leaves one side open. The built-in
            potentials stay in their own ranges without this.
        priors: `(mean, standard deviation)` of a Gaussian prior on any parameter.
        max_steps: The most trial points to take.

    A fit that fails returns with `converged` false, and says why in `warnings`. They also name
    the measurements that lie outside the theory's range.
    """
    if not isinstance(measurements, Measurements):
        raise ValueError(
            f"measurements must be a Measurements, got {type(measurements).__name__}. "
            "Use vrjax.read_measurements(path) for a file."
        )
    with jax.enable_x64(True):
        problem = _Problem(Family(build, initial), measurements, bounds or {}, priors or {})
        solution = problem.solve(problem.family.start, max_steps)
        if measurements.error_rad is None:
            # The scatter sets the weight of the data against the priors, and so moves the minimum.
            for _ in range(5 if priors else 0):
                solution = problem.solve(problem.weigh_by_scatter(solution).point.values, max_steps)
            solution = problem.weigh_by_scatter(solution)
        result = problem.result(solution)
        return dataclasses.replace(result, warnings=[*result.warnings, *range_warnings(result)])


class _Problem:
    """The residuals of the data, followed by those of the priors."""

    def __init__(self, family: Family, data: Measurements, bounds: Pairs, priors: Pairs) -> None:
        self.family, self.data = family, data
        layout = family.layout
        self.beams: list[Beams] = family.beams(
            data.pv_gev, data.radius_m, data.charge, data.material, data.plane
        )
        self.lower, self.upper = _pairs("bounds", bounds, layout, -np.inf, np.inf)
        for index in np.flatnonzero(~((self.lower <= family.start) & (family.start <= self.upper))):
            raise ValueError(
                f"{layout.labels[index]} starts at {family.start[index]:g}, outside its bounds "
                f"({self.lower[index]:g}, {self.upper[index]:g})."
            )
        means, widths = _pairs("priors", priors, layout, 0, np.inf)
        if not np.all(widths > 0):
            raise ValueError(
                f"A prior's standard deviation must be positive, got {widths.min():g}."
            )
        self.means = checked("A prior's mean", means, FINITE)
        self.prior_rows = np.diag(1 / widths)[np.isfinite(widths)]
        starts = layout.unflatten(family.start)
        self.scale = layout.flatten({k: abs(x).max(initial=0) or 1.0 for k, x in starts.items()})
        provisional = np.full(len(data), 0.01 * abs(data.angle_rad).max() or 1e-6)
        self.error_rad = provisional if data.error_rad is None else data.error_rad
        if np.all(data.angle_rad <= 0):
            raise ValueError("No measured angle is positive. Angles count against the bend.")

    def solve(self, start: Vector, max_steps: int) -> Solution:
        angles, jacobian = self.family.angles(start, self.beams)
        point = self._point(start, angles, jacobian)
        if not point.finite:
            for group in self.beams:
                self.family.potential(start, group.crystal)  # Its own message is the best.
            raise ValueError(
                f"The model gives no finite angle and slope at the start, "
                f"{self.family.layout.plain(start)}. Start well inside its range: a fitted u, "
                "for one, must be above 0.015 Å."
            )
        if start.size and not angles.any():
            return Solution(point, np.zeros(start.size, bool), 0, _TOO_SHALLOW)
        return least_squares(self._linearise, point, self.lower, self.upper, self.scale, max_steps)

    def weigh_by_scatter(self, solution: Solution) -> Solution:
        """Rescale the errors so that χ² equals the degrees of freedom."""
        values, residuals, jacobian = solution.point
        rows = len(self.data)
        dof = self._dof(solution.point)
        if dof < 1:
            raise ValueError(
                f"{rows} angles without errors leave no scatter to take errors from, after fitting "
                f"{values.size} parameters. Give errors, or fit fewer parameters."
            )
        scatter = max(np.sqrt(np.sum(residuals[:rows] ** 2) / dof), 1e-12)
        self.error_rad = self.error_rad * scatter
        weights = np.where(np.arange(residuals.size) < rows, 1 / scatter, 1)
        return solution._replace(
            point=Point(values, weights * residuals, weights[:, None] * jacobian)
        )

    def result(self, solution: Solution) -> FitResult:
        values, residuals, jacobian = solution.point
        residuals = residuals[: len(self.data)]
        uncertainty = from_jacobian(jacobian, self.scale)
        predicted = self.data.angle_rad + residuals * self.error_rad
        # Undoing the residual leaves rounding where the prediction was zero.
        predicted = np.where(predicted > 1e-12 * abs(self.data.angle_rad), predicted, 0)
        chi2, dof = float(residuals @ residuals), self._dof(solution.point)
        warnings = [
            *self._search_warnings(solution),
            *self._parameter_warnings(values, uncertainty, dof),
            *self._data_warnings(predicted, chi2, dof),
        ]
        return FitResult(
            parameters=self.family.layout.plain(values),
            errors=self.family.layout.plain(uncertainty.errors),
            chi2=chi2,
            dof=dof,
            converged=not solution.failure,
            warnings=[*warnings, *self.data.notes],
            covariance=uncertainty.covariance,
            measurements=self.data,
            predicted_rad=predicted,
            error_rad=self.error_rad,
            steps=solution.steps,
            _family=self.family,
            _uncertainty=uncertainty,
        )

    def _point(self, values: Vector, angles: Vector, jacobian: Vector) -> Point:
        residuals = (angles - self.data.angle_rad) / self.error_rad
        return Point(
            values,
            np.concatenate([residuals, self.prior_rows @ (values - self.means)]),
            np.concatenate([jacobian / self.error_rad[:, None], self.prior_rows]),
        )

    def _linearise(self, values: Vector) -> tuple[Vector, Vector]:
        angles, jacobian = self.family.angles(values, self.beams)
        # Where nothing is reflected χ² is flat, and a step that landed there could not return.
        return self._point(values, angles if angles.any() else np.nan * angles, jacobian)[1:]

    def _dof(self, point: Point) -> int:
        """The rows less the trace of the hat matrix, which without priors is the rank."""
        rows = len(self.data)
        root = from_jacobian(point.jacobian, self.scale).root
        return rows - round(np.sum((point.jacobian[:rows] @ root) ** 2))

    def _search_warnings(self, solution: Solution) -> Iterator[str]:
        if solution.failure:
            yield f"The fit has not converged: {solution.failure}."
        for index in np.flatnonzero(solution.on_bound):
            yield (
                f"{self.family.layout.labels[index]} sits on a bound of its range, at "
                f"{solution.point.values[index]:.4g}. The errors take no account of the bound. "
                "Check the beam, the radii and their units."
            )

    def _parameter_warnings(
        self, values: Vector, uncertainty: Uncertainty, dof: int
    ) -> Iterator[str]:
        labels, errors = np.array(self.family.layout.labels), uncertainty.errors
        unused = np.linalg.norm(uncertainty.open, axis=1) > 1 - 1e-8
        if unused.any():
            yield f"The data do not determine {_listed(labels[unused])}."
        if (entangled := np.isinf(errors) & ~unused).any():
            yield f"The data do not determine {_listed(labels[entangled])} separately."
        sizes = np.maximum(abs(values), self.scale)
        if (loose := np.isfinite(errors) & (errors > sizes)).any():
            yield f"The data do not determine {_listed(labels[loose])} to within 100 %."
        if self.prior_rows.size:
            if (determined := len(self.data) - dof) < values.size:
                yield (
                    f"The data determine about {determined} of the {values.size} parameters. "
                    "The priors set the rest, and so the errors depend on them."
                )
        else:
            correlation = abs(np.triu(uncertainty.covariance, 1) / np.outer(errors, errors))
            if (tied := np.unique(np.nonzero(correlation > 0.999))).size:
                yield (
                    f"The data hardly determine {_listed(labels[tied])} separately: their "
                    "correlation is above 0.999, so linearised errors are only a guide."
                )

    def _data_warnings(self, predicted: Vector, chi2: float, dof: int) -> Iterator[str]:
        if missed := np.sum((predicted == 0) & (self.data.angle_rad > 0)):
            yield (
                f"The prediction is zero for {missed} of the {len(self.data)} angles: their radius "
                "is below the critical one, so they do not steer the fit."
            )
        for name in ("material", "plane"):
            column = getattr(self.data, name)
            if column is not None and len(set(column)) > 1 and name not in self.family.takes:
                yield f"One potential was fitted to the {name}s {_listed(np.unique(column))}."
        if self.data.error_rad is None:
            yield (
                "The angles have no errors, so the fit is unweighted. The errors come from the "
                f"scatter of {1e6 * self.error_rad[0]:.3g} µrad, and χ² is no test of the model."
            )
        elif dof > 0 and chdtrc(dof, chi2) < 0.01:
            yield (
                f"χ² = {chi2:.4g} is too large for {dof} degrees of freedom (p < 0.01). The model "
                "or the measured errors are off, and the fitted errors are too small."
            )


def _pairs(kind: str, pairs: Pairs, layout: Layout, *defaults: float) -> list[Vector]:
    """A vector of the first members and one of the second, with `defaults` for those left out."""
    for name, pair in pairs.items():
        if name not in layout.names:
            raise ValueError(f"{kind} names {name!r}, which is not in initial.")
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise ValueError(f"{kind}[{name!r}] must be a pair, got {pair!r}.")
    return [
        layout.flatten({k: pair[i] for k, pair in pairs.items() if pair[i] is not None}, default)
        for i, default in enumerate(defaults)
    ]


def _listed(names: Any) -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last
