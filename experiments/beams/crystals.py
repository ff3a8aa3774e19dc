"""Both methods in lopsided potentials and uneven bends, against a separate program."""

from collections.abc import Iterator

import numpy as np

import vrjax
from experiments.beams.common import header, row
from tests.beams.reference_beams import CRYSTALS, real_crystal


def report(particles: int) -> Iterator[str]:
    yield f"Errors, with {particles:,} particles tracked.\n"
    figures = "channeled", "past half the bend", "exposure"
    yield header("Beam", *(f"{how} {what}" for how in ("Tracked", "Solved") for what in figures))
    for name in (name for name in CRYSTALS if not name.startswith("long")):
        crystal, beam, wanted = real_crystal(name)
        errors = []
        for count in (particles, None):
            found = vrjax.simulate(crystal, beam, [-np.inf, -crystal.bend_rad / 2], particles=count)
            errors += [
                found.channeled - wanted["channeled"],
                found.probability[0] - wanted["beyond_half_bend"],
                found.nuclear_exposure - wanted["nuclear_exposure"],
            ]
        yield row([name, *(f"{float(error):z.4f}" for error in errors)])
