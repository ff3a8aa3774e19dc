"""The likeliest parameters of several runs, for responses that are already solved."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from scipy.optimize import least_squares

from vrjax.fitting.beam_test.counts import Floats
from vrjax.fitting.beam_test.detector import Mesh, expected_counts, linear_counts
from vrjax.fitting.beam_test.likelihood import Quality, deviance, fit_quality, pull_slopes, pulls
from vrjax.fitting.beam_test.parameters import is_shared
from vrjax.fitting.beam_test.peak import JoinedPeak, cells
from vrjax.fitting.beam_test.response import Response
from vrjax.fitting.beam_test.run import Run
from vrjax.fitting.uncertainty import Uncertainty, from_jacobian

_MOST_STEPS = 100
# A cell that expects fewer counts tells nothing, whatever slope the grids' ripples give it.
_ALL_BUT_EMPTY = 0.03
# Without the peak's shape, solving and tracking put a potential as far apart as the statistical
# error of a run with so many counts.
_SOLVER_COUNTS = 200_000

Key = tuple[int, str]  # A run's number and a parameter's name. Shared ones count as the first's.


class RunModel(NamedTuple):
    """A run with values for its free parameters. The widths among them are variances."""

    run: Run
    response: Response
    entry_sign: int
    values: dict[str, float]
    other_sign: float = np.inf  # how much greater the deviance is with the entry axis turned
    peak: JoinedPeak | None = None  # if its shape is left out
    guide: Response | None = None  # the rough response whose slopes it has

    @property
    def counts(self) -> Floats:
        return self.run.counts.with_signs(self.entry_sign, 1).values

    @property
    def mesh(self) -> Mesh:
        return self.run.meshes[self.entry_sign]._replace(cell=self.peak and self.peak.cell)

    def expected(self) -> Floats:
        return np.asarray(expected_counts(self.mesh, self.response, self.run.fixed | self.values))

    def deviance(self) -> float:
        return deviance(self.counts, self.expected())

    def quality(self) -> Quality:
        return fit_quality(self.counts, self.expected(), self.peak)

    def widening(self) -> float:
        """The factor on the statistical errors, for a poor fit and for the solver's own error."""
        solver = 0 if self.peak is None else self.counts.sum() / _SOLVER_COUNTS
        return (self.quality().widening ** 2 + solver) ** 0.5

    def having(self, **values: float) -> "RunModel":
        return self._replace(values=self.values | values)


class Found(NamedTuple):
    models: list[RunModel]
    deviance: float
    gain: float  # how far it fell
    keys: list[Key]
    table: Floats  # the fields of each key's `Parameter`
    jacobians: list[Floats]  # of each run's cells, in units of their Poisson errors, by `keys`
    places: Floats  # that of the peaks' places
    failure: str

    @property
    def vector(self) -> Floats:
        return np.array([self.models[i].values[name] for i, name in self.keys])

    def uncertainty(self) -> Uncertainty:
        widened = [x / m.widening() for x, m in zip(self.jacobians, self.models, strict=True)]
        return from_jacobian(np.vstack([*widened, self.places]), self.table[:, -1])


def key_of(number: int, name: str) -> Key:
    return 0 if is_shared(name) else number, name


def moved(models: Sequence[RunModel], keys: list[Key], vector: Iterable[float]) -> list[RunModel]:
    values = dict(zip(keys, map(float, vector), strict=True))
    return [m.having(**{n: values[key_of(i, n)] for n in m.values}) for i, m in enumerate(models)]


def descend(models: Sequence[RunModel], trust: float, precision: float) -> Found:
    """Each of a crystal's parameters stays within `trust` times its size of where it was solved.

    The descent ends with a step that gains less than `precision` of the deviance.
    """
    keys = list(dict.fromkeys(key_of(i, n) for i, model in enumerate(models) for n in model.values))
    table = np.array([models[i].run.table[name] for i, name in keys])
    _, lower, upper, sizes = table.T
    centre = np.array([models[i].response.origin.get(name, np.nan) for i, name in keys])
    bounds = np.fmax(lower, centre - trust * sizes), np.fmin(upper, centre + trust * sizes)
    observed = [cells(model.counts, model.peak) for model in models]
    counts = np.concatenate(observed)
    peaks = {keys.index((i, "bend")): m.peak for i, m in enumerate(models) if m.peak is not None}
    bends, errors = np.reshape([peak[1:] for peak in peaks.values()], (-1, 2)).T
    places = np.eye(len(keys))[list(peaks)] / errors[:, None]
    on_device = jax.device_put([(m.mesh, m.response) for m in models])

    @functools.lru_cache(maxsize=1)
    def linearised(*vector: float) -> tuple[Floats, Floats]:
        expected, blocks = [], []
        for i, (model, (mesh, response)) in enumerate(
            zip(moved(models, keys, vector), on_device, strict=True)
        ):
            slopes, own = jax.device_get(
                linear_counts(mesh, response, model.values, model.run.fixed)
            )
            expected.append(cells(own, model.peak))
            blocks.append(np.zeros((observed[i].size, len(keys))))
            for name, slope in slopes.items():
                blocks[-1][:, keys.index(key_of(i, name))] = cells(slope, model.peak)
        return np.concatenate(expected), np.vstack(blocks)

    def residuals(vector: Floats) -> Floats:
        return np.append(pulls(counts, linearised(*vector)[0]), places @ vector - bends / errors)

    def jacobian(vector: Floats) -> Floats:
        expected, slopes = linearised(*vector)
        factors = pull_slopes(counts, expected, pulls(counts, expected))
        return np.vstack([factors[:, None] * slopes, places])

    first = np.clip([models[i].values[name] for i, name in keys], *bounds)
    first_deviance = float(np.sum(residuals(first) ** 2))
    if not np.isfinite(jacobian(first)).all():
        raise ValueError(
            "The solver's grid cannot hold this crystal at the parameters that the fit reached: "
            f"{models[0].values}. Check the length and the units, or free fewer parameters."
        )
    solution = least_squares(
        residuals, first, jacobian, bounds, x_scale=sizes, ftol=precision, max_nfev=_MOST_STEPS
    )
    expected, slopes = linearised(*solution.x)
    return Found(
        models=moved(models, keys, solution.x),
        deviance=2 * solution.cost,
        gain=first_deviance - 2 * solution.cost,
        keys=keys,
        table=table,
        jacobians=np.split(
            slopes / np.sqrt(expected + _ALL_BUT_EMPTY)[:, None],
            np.cumsum([own.size for own in observed])[:-1],
        ),
        places=places,
        failure="" if solution.success else f"it reached the limit of {_MOST_STEPS} steps",
    )
