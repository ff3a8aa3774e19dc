"""The search for the parameters that make the histograms likeliest.

It starts with rough rounds and ends with exact ones. A profile or a potential turns the phase of
the channeled peak, so a fit of either starts without that peak's shape.
"""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter

import numpy as np

from vrjax.fitting.beam_test.descent import Found, RunModel, descend
from vrjax.fitting.beam_test.entry_axis import aligned
from vrjax.fitting.beam_test.parameters import is_of_the_crystal, is_shared
from vrjax.fitting.beam_test.peak import find_peak
from vrjax.fitting.beam_test.response import Report
from vrjax.fitting.beam_test.rounds import (
    EXACT,
    ROUGH,
    TRUSTED,
    WARY,
    Rounds,
    first_response,
    rough_deviance,
)
from vrjax.fitting.beam_test.run import Run
from vrjax.fitting.beam_test.valley import PACE, Valley

_BRIEF = WARY._replace(most=3)  # enough to judge a maximum
_LIKE_CHANCE = 3  # standard deviations of the deviance
_DEVIANCE = attrgetter("deviance")


def find_best(runs: Sequence[Run], report: Report) -> Found:
    models = ROUGH.go_on([_first_model(run, report) for run in runs], report).models
    if all(model.peak is None for model in models):
        return EXACT.anew(models, report)
    if any(map(is_shared, models[0].values)):
        return _with_the_peaks(EXACT.anew(models, report), report)
    # A profile turns the phase slowly enough for rough rounds to come near the right one.
    near = ROUGH.go_on([model._replace(peak=None) for model in models], report)
    return EXACT.anew(near.models, report)


def _with_the_peaks(found: Found, report: Report) -> Found:
    """Their shapes fix the potential far better, but only near the right maximum, and only if the
    model is good. Harmonics could mimic any shape, so they do without unless both are so.
    """
    is_doubtful = "harmonic_1" in found.models[0].values
    if _is_poor(found):
        return found if is_doubtful else _with_all_bins(WARY, report, found.models)

    valley, judged, tried = Valley(found), partial(_with_all_bins, _BRIEF, report), []
    for dips in valley.dips(partial(rough_deviance, report)):
        best = judged(*dips)
        tried.append(valley.hopped(best, judged) if is_doubtful and not _is_poor(best) else best)
        if _is_like_chance(tried[-1]):
            break
    best = min(tried, key=_DEVIANCE)
    if is_doubtful and not _is_like_chance(best):
        return found
    return WARY.anew(best.models, report) if best.failure else best


def _with_all_bins(rounds: Rounds, report: Report, *starts: list[RunModel]) -> Found:
    """From whichever of the `starts` is likeliest after a rough round."""
    solved = [[ROUGH.solve(m._replace(peak=None), report) for m in models] for models in starts]
    best, *others = solved
    if others:
        best = min((descend(x, PACE, ROUGH.precision) for x in solved), key=_DEVIANCE).models
    return rounds.anew(best, report)


def _is_poor(found: Found) -> bool:
    return any(model.quality().widening > 1 for model in found.models)


def _is_like_chance(found: Found) -> bool:
    """In all runs together. A false maximum can be too near to chance for any one to be poor."""
    value, expected, scatter = np.array([model.quality() for model in found.models]).T
    return bool(np.sum(value - expected) < _LIKE_CHANCE * np.linalg.norm(scatter))


def _first_model(run: Run, report: Report) -> RunModel:
    further = {name: run.table[name].first for name in run.further}
    response = first_response(run, further, report)
    model = aligned(run, response, TRUSTED).having(**further)._replace(guide=response)
    if not any(map(is_of_the_crystal, further)):
        return model
    return model._replace(peak=find_peak(run.counts.with_signs(model.entry_sign, 1), model.values))
