"""One run of a beam test, made ready for the search."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vrjax.beams.scales import find_scales, on_host
from vrjax.fitting.beam_test.counts import Counts
from vrjax.fitting.beam_test.detector import Mesh, make_mesh
from vrjax.fitting.beam_test.histogram import Histogram
from vrjax.fitting.beam_test.parameters import (
    FREEDOMS,
    WIDEST_BEAM,
    Parameter,
    harmonic_names,
    own_parameters,
    shared_parameters,
    widest_error,
)
from vrjax.fitting.beam_test.response import REACH, Setup
from vrjax.fitting.beam_test.start import Start, read_start
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, changed


class Test(NamedTuple):
    """What the user gave. A crystal with no bend leaves the fit to find where to start."""

    histogram: Histogram
    crystal: BentCrystal
    beam: Beam
    divergence_rad: float | None  # None, to fit it if the histogram does not show it


class Run(NamedTuple):
    """The deflection has our sign, and the entry angle the histogram's."""

    setup: Setup
    counts: Counts
    start: Start
    table: dict[str, Parameter]
    always: tuple[str, ...]  # the parameters that any fit of it has
    further: tuple[str, ...]
    fixed: dict[str, float]
    meshes: dict[int, Mesh]  # for each sign that the entry angle may have


def prepare_run(test: Test, free: Sequence[str], harmonics: int, refinement: float) -> Run:
    histogram, crystal, beam = test.histogram, on_host(test.crystal), on_host(test.beam)
    if "u" in free:  # A smaller u needs a longer series.
        lattice = dataclasses.replace(crystal.lattice, harmonics=2 * crystal.lattice.harmonics)
        crystal = changed(crystal, lattice=lattice)
    unit = float(find_scales(crystal, beam).critical_angle_rad)

    counts = Counts.of(histogram, unit).merged()
    start = read_start(counts, float(crystal.bend_rad) / unit or None)
    tails, far = 10 + 10 * start.width, start.bend + 2 * REACH
    counts = counts.with_signs(1, start.deflection_sign).within(
        (start.offset - far, start.offset + far), (-1.4 * start.bend - tails, tails)
    )

    always = ["bend", "entry_offset", "entry_resolution", "exit_resolution", "divergence"]
    further = [name for word, names in FREEDOMS.items() if word in free for name in names]
    fixed, widest, absent = {}, WIDEST_BEAM, {"divergence"}
    if counts.entry is None:
        absent = {"entry_resolution", "entry_tail_share"}
        if test.divergence_rad is not None:
            widest = test.divergence_rad / unit
            fixed["divergence"] = widest**2
    margin = 4 * widest_error(start) + 4
    return Run(
        Setup(crystal, changed(beam, divergence_rad=np.zeros(())), unit, refinement),
        counts,
        start,
        own_parameters(crystal, start) | shared_parameters(crystal, harmonics),
        tuple(name for name in always if name not in {*absent, *fixed}),
        tuple(name for name in further if name not in absent) + harmonic_names(harmonics),
        fixed,
        {
            sign: make_mesh(counts.with_signs(sign, 1), margin, widest)
            for sign in ((1,) if counts.entry is None else (1, -1))
        },
    )
