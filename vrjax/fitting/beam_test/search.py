"""The search for the parameters that make the histograms likeliest.

The solver is slow and the telescope's model quick. So each round solves each crystal once, with its
derivatives, and then fits everything to those linearised responses. Rounds are rough until the
crystals' parameters stay close to where they were solved, and then exact until they do so again.
"""

from collections.abc import Sequence

import numpy as np

from vrjax.fitting.beam_test.descent import Found, Model, descend
from vrjax.fitting.beam_test.entry_axis import aligned
from vrjax.fitting.beam_test.parameters import is_of_the_crystal
from vrjax.fitting.beam_test.response import REACH, Report, Response, solve_response
from vrjax.fitting.beam_test.run import Run

_MOST_ROUNDS = 16
# In units of each parameter's size: how far a round may go, and how far the last one.
_TRUSTED, _SETTLED = 0.3, 0.03
# Slopes serve for a crystal that is this near to where they were found.
_NEAR = 0.1


def find_best(runs: Sequence[Run], report: Report) -> Found:
    models = [_first_model(run, report) for run in runs]
    rough = [model.response for model in models]
    trust, is_exact, steps = _TRUSTED, False, np.zeros(1)
    for _ in range(_MOST_ROUNDS):
        found = descend(models, trust)
        before, steps = steps, np.concatenate([_steps(m, m.response) for m in found.models])
        if is_exact and abs(steps).max() < _SETTLED:
            return found
        if np.sum(before * steps) < -np.sum(before**2) / 2:  # It is going to and fro.
            trust = min(trust, abs(steps).max()) / 2
        is_exact |= abs(steps).max() < _NEAR
        models = list(found.models)
        for i, model in enumerate(models):
            if abs(_steps(model, rough[i])).max() >= _NEAR:
                rough[i] = _solved(model, report)
            models[i] = model._replace(
                response=_solved(model, report, rough[i]) if is_exact else rough[i]
            )
    return found._replace(failure=f"the crystal still changed after {_MOST_ROUNDS} rounds")


def _first_model(run: Run, report: Report) -> Model:
    further = {name: run.table[name].first for name in run.further}
    origin = _of_the_crystal({"bend": run.start.bend} | further)
    entries = -REACH, run.start.bend + REACH
    response = solve_response(run.setup, origin, entries, run.meshes[1].deflection, report)
    return aligned(run, response, _TRUSTED).having(**further)


def _of_the_crystal(values: dict[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if is_of_the_crystal(name)}


def _steps(model: Model, response: Response) -> np.ndarray:
    """How far the crystal is from where `response` was solved."""
    origin = sorted(response.origin.items())
    return np.array([(model.values[name] - x) / model.run.table[name].size for name, x in origin])


def _solved(model: Model, report: Report, rough: Response | None = None) -> Response:
    """Over the entry angles that reach the histogram."""
    run, values = model.run, model.run.fixed | model.values
    edges = np.zeros(1) if run.counts.entry is None else model.entry_sign * run.counts.entry
    edges = (edges - values["entry_offset"]) / values.get("entry_scale", 1)
    widths = "entry_resolution", "orientation_spread", "divergence"
    margin = 1 + 4 * sum(values.get(name, 0) for name in widths) ** 0.5
    entries = edges.min() - margin, edges.max() + margin
    deflection = run.meshes[1].deflection
    return solve_response(run.setup, _of_the_crystal(values), entries, deflection, report, rough)
