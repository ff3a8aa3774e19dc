"""The sign, the zero and the scale of a histogram's entry axis."""

import numpy as np

from vrjax.fitting.beam_test.counts import centres
from vrjax.fitting.beam_test.descent import Found, RunModel, descend
from vrjax.fitting.beam_test.parameters import ENTRY_SCALES
from vrjax.fitting.beam_test.response import Response
from vrjax.fitting.beam_test.run import Run

# Five standard deviations, as a gain in the deviance.
CLEAR_GAIN = 25

_OFFSETS_TRIED = 48
_LEAST_STRETCH = 0.01
_PRECISION = 2e-3


def aligned(run: Run, response: Response, trust: float) -> RunModel:
    """The best fit of the parameters that the run always has, with either sign."""
    first = {name: run.table[name].first for name in run.always}
    fits = [_best_of(_offset_trials(RunModel(run, response, s, first)), trust) for s in run.meshes]
    best, *others = sorted(fits, key=lambda fit: fit.deviance)
    other_sign = others[0].deviance - best.deviance if others else np.inf
    if run.start.channeled and _reaches_the_end(best.models[0]):
        best = _with_entry_scale(best, trust)
    return best.models[0]._replace(other_sign=other_sign)


def _best_of(trials: list[RunModel], trust: float) -> Found:
    return descend([min(trials, key=RunModel.deviance)], trust, _PRECISION)


def _offset_trials(model: RunModel) -> list[RunModel]:
    """The likelihood has many local maxima in the offset, so try it wherever the planes may be."""
    entry, sign = model.run.counts.entry, model.entry_sign
    low, high = (0, 0) if entry is None else np.sort(sign * entry[[0, -1]])
    offsets = np.linspace(low - model.values["bend"] - 1, high + 2, _OFFSETS_TRIED)
    near = sign * model.values["entry_offset"] + np.array([-1, -0.5, 0, 0.5, 1])
    return [model.having(entry_offset=offset) for offset in np.r_[near, offsets].tolist()]


def _reaches_the_end(model: RunModel) -> bool:
    """Whether the entry angles cover the range of reflection, as a goniometer's scan does."""
    counts, bend = model.run.counts, model.values["bend"]
    if counts.entry is None:
        return False
    angles = model.entry_sign * centres(counts.entry) - model.values["entry_offset"]
    return bool(bend > 4 and counts.values[angles > bend / 1.3].sum() > 0.02 * counts.values.sum())


def _with_entry_scale(found: Found, trust: float) -> Found:
    """A scan shows the bend twice: as the channeled deflection, and as the range of reflection.

    If the two clearly differ, the entry axis has a wrong scale, which would pull the bend.
    """
    model = found.models[0].having(bend=float(found.models[0].response.origin["bend"]))
    scaled = _best_of([model.having(entry_scale=scale) for scale in ENTRY_SCALES.tolist()], trust)
    is_clear = found.deviance - scaled.deviance > CLEAR_GAIN
    stretch = abs(scaled.models[0].values["entry_scale"] - 1)
    return scaled if is_clear and stretch > _LEAST_STRETCH else found
