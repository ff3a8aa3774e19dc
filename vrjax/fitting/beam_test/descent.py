"""The likeliest parameters of several runs, for responses that are already solved."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from scipy.optimize import least_squares

from vrjax.fitting.beam_test.counts import Floats
from vrjax.fitting.beam_test.detector import expected_counts, linear_counts
from vrjax.fitting.beam_test.likelihood import deviance, pull_slopes, pulls
from vrjax.fitting.beam_test.parameters import is_shared
from vrjax.fitting.beam_test.response import Response
from vrjax.fitting.beam_test.run import Run

_MOST_STEPS = 100
_PRECISION = 1e-6  # of the deviance

Key = tuple[int, str]  # A run's number and a parameter's name. Shared ones count as the first's.


class Model(NamedTuple):
    """A run with values for its free parameters. The widths among them are variances."""

    run: Run
    response: Response
    entry_sign: int
    values: dict[str, float]
    other_sign: float = np.inf  # how much greater the deviance is with the entry axis turned

    @property
    def counts(self) -> Floats:
        return self.run.counts.with_signs(self.entry_sign, 1).values

    def deviance(self) -> float:
        mesh, values = self.run.meshes[self.entry_sign], self.run.fixed | self.values
        return deviance(self.counts, np.asarray(expected_counts(mesh, self.response, values)))

    def having(self, **values: float) -> "Model":
        return self._replace(values=self.values | values)


class Found(NamedTuple):
    models: list[Model]
    expected: list[Floats]
    deviance: float
    keys: list[Key]
    jacobian: Floats  # of all expected counts, in units of their Poisson errors, by `keys`
    failure: str


def key_of(number: int, name: str) -> Key:
    return 0 if is_shared(name) else number, name


def descend(models: Sequence[Model], trust: float) -> Found:
    """Each of a crystal's parameters stays within `trust` times its size of where it was solved."""
    keys = list(dict.fromkeys(key_of(i, n) for i, model in enumerate(models) for n in model.values))
    _, lower, upper, sizes = np.array([models[i].run.table[name] for i, name in keys]).T
    centre = np.array([models[i].response.origin.get(name, np.nan) for i, name in keys])
    bounds = np.fmax(lower, centre - trust * sizes), np.fmin(upper, centre + trust * sizes)
    counts = np.concatenate([model.counts.ravel() for model in models])
    tables = jax.device_put([(m.run.meshes[m.entry_sign], m.response) for m in models])

    def moved(vector: Sequence[float]) -> list[Model]:
        values = dict(zip(keys, map(float, vector), strict=True))
        return [
            m.having(**{n: values[key_of(i, n)] for n in m.values}) for i, m in enumerate(models)
        ]

    @functools.lru_cache(maxsize=1)
    def linearised(*vector: float) -> tuple[Floats, Floats]:
        expected, blocks = [], []
        for i, (model, table) in enumerate(zip(moved(vector), tables, strict=True)):
            slopes, own = jax.device_get(linear_counts(*table, model.values, model.run.fixed))
            expected.append(own.ravel())
            blocks.append(np.zeros((own.size, len(keys))))
            for name, slope in slopes.items():
                blocks[-1][:, keys.index(key_of(i, name))] = slope.ravel()
        return np.concatenate(expected), np.vstack(blocks)

    def residuals(vector: Floats) -> Floats:
        return pulls(counts, linearised(*vector)[0])

    def jacobian(vector: Floats) -> Floats:
        expected, slopes = linearised(*vector)
        return pull_slopes(counts, expected, residuals(vector))[:, None] * slopes

    first = np.clip([models[i].values[name] for i, name in keys], *bounds)
    if not np.isfinite(jacobian(first)).all():
        raise ValueError(
            "The solver's grid cannot hold this crystal at the parameters that the fit reached: "
            f"{models[0].values}. Check the length and the units, or free fewer parameters."
        )
    solution = least_squares(
        residuals, first, jacobian, bounds, x_scale=sizes, ftol=_PRECISION, max_nfev=_MOST_STEPS
    )
    expected, slopes = linearised(*solution.x)
    ends = np.cumsum([model.counts.size for model in models])[:-1]
    return Found(
        models=moved(solution.x),
        expected=[
            x.reshape(m.counts.shape) for m, x in zip(models, np.split(expected, ends), strict=True)
        ],
        deviance=2 * solution.cost,
        keys=keys,
        jacobian=slopes / np.sqrt(np.where(expected > 0, expected, np.inf))[:, None],
        failure="" if solution.success else f"it reached the limit of {_MOST_STEPS} steps",
    )
