"""The search for the parameters that make the histograms likeliest.

The solver is slow and the telescope's model quick. So each round solves each crystal once, with its
derivatives, and then fits everything to those linearised responses. Rounds are rough until the
crystals' parameters stay close to where they were solved, and then exact until they do so again.
"""

from collections.abc import Sequence

import numpy as np

from vrjax.fitting.beam_test.descent import Found, RunModel, descend, moved
from vrjax.fitting.beam_test.entry_axis import aligned
from vrjax.fitting.beam_test.parameters import is_of_the_crystal, is_shared
from vrjax.fitting.beam_test.peak import find_peak
from vrjax.fitting.beam_test.response import REACH, Report, Response, solve_response
from vrjax.fitting.beam_test.run import Run
from vrjax.fitting.uncertainty import from_jacobian

_MOST_ROUNDS = 16
# In units of each parameter's size: how far a round may go, and how far the last one.
_TRUSTED, _SETTLED = 0.3, 0.03
# Slopes serve for a crystal that is this near to where they were found.
_NEAR = 0.07
# As shares of the deviance: a gain that ends a rough descent, an exact one, and the rounds.
_ROUGHLY, _EXACTLY, _LEVEL = 1e-4, 1e-6, 2e-3
_STEEP = 0.02  # A round that gains more is not yet near, however short its step.
# The valley is walked in steps of this many sizes, for so many steps or errors each way.
_PACE, _MOST_PACES = 0.06, 10


def find_best(runs: Sequence[Run], report: Report) -> Found:
    models = [_first_model(run, report) for run in runs]
    if all(model.peak is None for model in models):
        return _in_rounds(models, _TRUSTED, report)
    if not any(map(is_shared, models[0].values)):
        # A profile turns the phase slowly enough for rough rounds to come near the right one.
        near = _in_rounds(models, _TRUSTED, report, exactly=False).models
        models = [model._replace(peak=None) for model in near]
        return _in_rounds(models, _TRUSTED, report)
    found = _in_rounds(models, _TRUSTED, report)
    # The peaks' shapes fix the potential far better, but only near the right maximum, and only if
    # the model is good. Harmonics could mimic any shape, so they do without unless both are so.
    is_doubtful = "harmonic_1" in found.models[0].values
    if _is_poor(found) and is_doubtful:
        return found
    models = found.models if _is_poor(found) else _best_in_the_valley(found, report)
    models = [model._replace(response=_solved(model, report), peak=None) for model in models]
    whole = _in_rounds(models, 2 * _PACE, report)
    return found if is_doubtful and (whole.failure or _is_poor(whole)) else whole


def _in_rounds(models: list[RunModel], trust: float, report: Report, exactly: bool = True) -> Found:
    """From models whose responses are rough."""
    rough = [model.response for model in models]
    is_exact, steps, lowest = False, np.zeros(1), np.inf
    for _ in range(_MOST_ROUNDS):
        found = descend(models, trust, _EXACTLY if is_exact else _ROUGHLY)
        before, steps = steps, np.concatenate([_steps(m, m.response) for m in found.models])
        longest = abs(steps).max()
        # Along a direction that the data hardly fix, a crystal could wander for ever.
        is_level = found.gain < _LEVEL * found.deviance
        if is_exact and (longest < _SETTLED or is_level):
            return found
        if np.sum(before * steps) < -np.sum(before**2) / 2:  # It is going to and fro.
            trust = max(min(trust, longest) / 2, 2 * _SETTLED)
        is_steep = min(found.gain, lowest - found.deviance) > _STEEP * found.deviance
        is_exact |= is_level or (longest < _NEAR and not is_steep)
        lowest = min(lowest, found.deviance)
        if is_exact and not exactly:
            return found
        models = list(found.models)
        for i, model in enumerate(models):
            if not is_exact or abs(_steps(model, rough[i])).max() >= _NEAR:
                rough[i] = _solved(model, report)
            response = _solved(model, report, rough[i], is_rough=False) if is_exact else rough[i]
            models[i] = model._replace(response=response)
    return found._replace(failure=f"the crystal still changed after {_MOST_ROUNDS} rounds")


def _is_poor(found: Found) -> bool:
    return any(model.quality().widening > 1 for model in found.models)


def _best_in_the_valley(found: Found, report: Report) -> list[RunModel]:
    """The likeliest by all bins, along the change of the potential that the data fix least."""
    shared = np.array([is_shared(name) for _, name in found.keys])
    _, lower, upper, sizes = found.table.T
    root = from_jacobian(np.vstack([*found.jacobians, found.places]), sizes).root
    _, (error, *_), (weakest, *_) = np.linalg.svd((root / sizes[:, None])[shared])
    paces = min(int(_MOST_PACES * error / _PACE), _MOST_PACES)
    if not paces:
        return found.models
    centre = np.array([found.models[i].values[name] for i, name in found.keys])

    def at(pace: int) -> list[RunModel]:
        vector = np.clip(centre + pace * _PACE / error * (root @ weakest), lower, upper)
        models = moved(found.models, found.keys, vector)
        return [model._replace(response=_solved(model, report, model.response)) for model in models]

    trials = map(at, range(-paces, paces + 1))
    return min(trials, key=lambda models: sum(map(RunModel.deviance, models)))


def _first_model(run: Run, report: Report) -> RunModel:
    further = {name: run.table[name].first for name in run.further}
    origin = _of_the_crystal({"bend": run.start.bend} | further)
    entries = -REACH, run.start.bend + REACH
    response = solve_response(run.setup, origin, entries, run.meshes[1].deflection, report)
    model = aligned(run, response, _TRUSTED).having(**further)
    if not any(map(is_of_the_crystal, further)):
        return model
    return model._replace(peak=find_peak(run.counts.with_signs(model.entry_sign, 1), model.values))


def _of_the_crystal(values: dict[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if is_of_the_crystal(name)}


def _steps(model: RunModel, response: Response) -> np.ndarray:
    """How far the crystal is from where `response` was solved."""
    origin = sorted(response.origin.items())
    return np.array([(model.values[name] - x) / model.run.table[name].size for name, x in origin])


def _solved(
    model: RunModel, report: Report, near: Response | None = None, is_rough: bool = True
) -> Response:
    """Over the entry angles that reach the histogram."""
    run, values = model.run, model.run.fixed | model.values
    edges = np.zeros(1) if run.counts.entry is None else model.entry_sign * run.counts.entry
    edges = (edges - values["entry_offset"]) / values.get("entry_scale", 1)
    widths = "entry_resolution", "orientation_spread", "divergence"
    margin = 1 + 4 * sum(values.get(name, 0) for name in widths) ** 0.5
    entries = edges.min() - margin, edges.max() + margin
    deflection = run.meshes[1].deflection
    return solve_response(
        run.setup, _of_the_crystal(values), entries, deflection, report, near, is_rough
    )
