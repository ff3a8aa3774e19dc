"""The search for the parameters that make the histograms likeliest.

It starts with rough rounds and ends with exact ones. A profile or a potential turns the phase of
the channeled peak, so a fit of either starts without that peak's shape.
"""

from collections.abc import Sequence

import numpy as np

from vrjax.fitting.beam_test.counts import Floats
from vrjax.fitting.beam_test.descent import Found, RunModel
from vrjax.fitting.beam_test.entry_axis import aligned
from vrjax.fitting.beam_test.parameters import is_of_the_crystal, is_shared
from vrjax.fitting.beam_test.peak import find_peak
from vrjax.fitting.beam_test.response import Report
from vrjax.fitting.beam_test.rounds import (
    BROAD,
    EXACT,
    FINE,
    ROUGH,
    TRUSTED,
    WARY,
    first_response,
)
from vrjax.fitting.beam_test.run import Run
from vrjax.fitting.beam_test.sketch import Sketch
from vrjax.fitting.beam_test.valley import Valley

_MOST_SKETCHES, _MOST_STARTS = 4000, 4
# In radians of the phase: between two fits that may yet part, and between two maxima.
_FITS_APART, _MAXIMA_APART = 1.0, 2.5
# Between two starts. Harmonics turn each orbit's phase differently, which crowds the maxima.
_STARTS_APART, _STARTS_OF_HARMONICS_APART = 2 * np.pi, 2.0
_IN_THE_RUNNING = 1.1  # the ratio of a deviance to the least, after one round
_CLEAR = 25  # A maximum whose deviance is less far above the best one's is a rival.


def find_best(runs: Sequence[Run], report: Report) -> Found:
    models = [_first_model(run, report) for run in runs]
    if "harmonic_1" in models[0].values:
        return _with_harmonics(models, report)
    models = ROUGH.go_on(models, report).models
    if not _lacks_peaks(models):
        return EXACT.anew(models, report)
    if any(map(is_shared, models[0].values)):
        return _with_the_peaks(EXACT.anew(models, report), report)
    # A profile turns the phase slowly enough for rough rounds to come near the right one.
    return EXACT.anew(ROUGH.go_on(_with_all_bins(models), report).models, report)


def _with_the_peaks(found: Found, report: Report) -> Found:
    """For u and the potential's scale. A poor model gives no hint of where else to look."""
    if _is_poor(found):
        return WARY.anew(_with_all_bins(found.models), report)
    valley = Valley(found)
    best = _maxima(found, valley, valley.lattice(_MOST_SKETCHES), _STARTS_APART, report)[0]
    return WARY.anew(best.models, report) if best.failure else best


def _with_harmonics(models: list[RunModel], report: Report) -> Found:
    # More rough rounds would only follow the rough grid's error.
    found = ROUGH._replace(most=2).go_on(models, report)
    if _lacks_peaks(models):
        found = BROAD.anew(found.models, report)
        if best := _sure_maximum(found, report):
            return FINE.anew(best.models, report)
    # The errors at the end of a long step would be too small.
    return BROAD._replace(settled=ROUGH.settled).anew(found.models, report)


def _sure_maximum(found: Found, report: Report) -> Found | None:
    """Harmonics can mimic any shape. So the whole valley must hold just one maximum that fits."""
    valley = Valley(found)
    points = valley.lattice(_MOST_SKETCHES + 1)
    if _is_poor(found) or len(points) > _MOST_SKETCHES:
        return None
    best, *others = _maxima(found, valley, points, _STARTS_OF_HARMONICS_APART, report)
    has_rival = any(other.deviance < best.deviance + _CLEAR for other in others)
    return None if has_rival or _is_poor(best) else best


def _maxima(
    found: Found, valley: Valley, points: Floats, spacing: float, report: Report
) -> list[Found]:
    """The likeliest first, from the points at which the sketched peaks fit best."""
    sketches = {i: Sketch(model) for i, model in enumerate(found.models) if model.peak is not None}
    misfits = []
    report(0, len(points))
    for models in map(valley.models, points):
        misfits.append(sum(sketch.misfit(models[i]) for i, sketch in sketches.items()))
        report(len(misfits), len(points))
    starts = points[valley.deepest(points, misfits, spacing)[:_MOST_STARTS]]

    def distinct(fits: list[Found], apart: float) -> list[Found]:
        places, deviances = np.array([fit.vector for fit in fits]), [fit.deviance for fit in fits]
        return [fits[i] for i in valley.deepest(places, deviances, apart)]

    once, briefly = WARY._replace(most=1), WARY._replace(most=2)
    fits = [once.anew(_with_all_bins(valley.models(x)), report) for x in starts]
    fits = distinct(fits, _FITS_APART)
    running = (fit for fit in fits if fit.deviance <= _IN_THE_RUNNING * fits[0].deviance)
    return distinct([briefly.anew(fit.models, report) for fit in running], _MAXIMA_APART)


def _with_all_bins(models: list[RunModel]) -> list[RunModel]:
    return [model._replace(peak=None) for model in models]


def _lacks_peaks(models: list[RunModel]) -> bool:
    return any(model.peak is not None for model in models)


def _is_poor(found: Found) -> bool:
    return any(model.quality().widening > 1 for model in found.models)


def _first_model(run: Run, report: Report) -> RunModel:
    further = {name: run.table[name].first for name in run.further}
    response = first_response(run, further, report)
    model = aligned(run, response, TRUSTED).having(**further)._replace(guide=response)
    if not any(map(is_of_the_crystal, further)):
        return model
    return model._replace(peak=find_peak(run.counts.with_signs(model.entry_sign, 1), model.values))
