"""Rounds of solving and fitting.

The solver is slow and the telescope's model quick. So each round solves each crystal once, with its
derivatives, and then fits everything to those linearised responses. The rounds end when the
crystals' parameters stay close to where they were solved.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from vrjax.fitting.beam_test.descent import Found, RunModel, descend
from vrjax.fitting.beam_test.parameters import is_of_the_crystal, is_shared
from vrjax.fitting.beam_test.response import REACH, ROUGH_GRID, Report, Response, solve_response
from vrjax.fitting.beam_test.run import Run

# In units of each parameter's size: how far a round may go, and how far its slopes serve.
TRUSTED, _NEAR = 0.3, 0.07
# As shares of the deviance: a gain that ends the rounds, and one that is too steep to be the last.
_LEVEL, _STEEP = 2e-3, 0.02


class Rounds(NamedTuple):
    """How they solve a crystal, and when they end."""

    solve: Callable[[RunModel, Report], RunModel]
    precision: float  # of each descent
    settled: float  # A step that is shorter, in sizes, is the last.
    steep: float = _STEEP
    trust: float = TRUSTED
    most: int = 16

    def anew(self, models: list[RunModel], report: Report) -> Found:
        return self.go_on([self.solve(model, report) for model in models], report)

    def go_on(self, models: list[RunModel], report: Report) -> Found:
        """From models whose responses are solved."""
        trust = self.trust
        steps, lowest = np.zeros(1), np.inf
        for number in range(1, self.most + 1):
            found = descend(models, trust, self.precision)
            before, steps = steps, np.concatenate([_steps(m, m.response) for m in found.models])
            longest = abs(steps).max()
            # Along a direction that the data hardly fix, a crystal could wander for ever.
            is_level = found.gain < _LEVEL * found.deviance
            is_steep = min(found.gain, lowest - found.deviance) > self.steep * found.deviance
            if is_level or (longest < self.settled and not is_steep):
                return found
            if np.sum(before * steps) < -np.sum(before**2) / 2:  # It is going to and fro.
                trust = max(min(trust, longest) / 2, 0.9 * self.settled)
            lowest = min(lowest, found.deviance)
            if number < self.most:
                models = [self.solve(model, report) for model in found.models]
        return found._replace(failure=f"the crystal still changed after {self.most} rounds")


def first_response(run: Run, further: dict[str, float], report: Report) -> Response:
    """A rough one over every entry angle, since their zero is not yet known."""
    origin = _crystal_values({"bend": run.start.bend} | further)
    entries = -REACH, run.start.bend + REACH
    return solve_response(run.setup, origin, entries, run.meshes[1].deflection, report)


def _crystal_values(values: dict[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if is_of_the_crystal(name)}


def _steps(model: RunModel, response: Response) -> np.ndarray:
    """How far the crystal is from where `response` was solved."""
    origin = sorted(response.origin.items())
    return np.array([(model.values[name] - x) / model.run.table[name].size for name, x in origin])


def _solved(
    model: RunModel, report: Report, near: Response | None = None, fineness: float = ROUGH_GRID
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
        run.setup, _crystal_values(values), entries, deflection, report, near, fineness
    )


def _roughly(model: RunModel, report: Report) -> RunModel:
    response = _solved(model, report)
    return model._replace(response=response, guide=response)


def _exactly(model: RunModel, report: Report) -> RunModel:
    """With rough slopes."""
    if model.guide is None or abs(_steps(model, model.guide)).max() >= _NEAR:
        model = _roughly(model, report)
    return model._replace(response=_solved(model, report, model.guide, fineness=1.0))


def _with_differences(share: float, model: RunModel, report: Report) -> RunModel:
    """The potential's slopes are exact differences, over this `share` of each parameter's size."""
    model, slopes = _exactly(model, report), {}
    for name in filter(is_shared, model.values):
        step = share * model.run.table[name].size
        beside = model.having(**{name: model.values[name] + step})
        other = _solved(beside, report, model.guide, fineness=1.0)
        slopes[name] = (other.spectra - model.response.spectra) / step
    return model._replace(response=model.response._replace(slopes=model.response.slopes | slopes))


def _finely(model: RunModel, report: Report) -> RunModel:
    """The usual grid's error would move the harmonics by up to four of their errors."""
    near = _with_differences(0.005, model, report).response
    return model._replace(response=_solved(model, report, near, fineness=1.5))


ROUGH = Rounds(_roughly, precision=1e-4, settled=_NEAR)
EXACT = Rounds(_exactly, precision=1e-6, settled=0.03, steep=np.inf)
# For a likelihood whose maxima are narrow.
WARY = EXACT._replace(steep=_STEEP, trust=0.12)
# Harmonics trade so closely that the rough slopes' errors outweigh what tells them apart. Without
# the peak's shape the counts are nearly linear in them, and long steps pass over its ripples.
BROAD = WARY._replace(solve=partial(_with_differences, 0.07), settled=0.3, trust=1.0)
FINE = WARY._replace(solve=_finely)
