"""A toy crystal, whose response is known in closed form, to stand in for the solver."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit

import vrjax
from vrjax.fitting.beam_test import rounds
from vrjax.fitting.beam_test.counts import Counts
from vrjax.fitting.beam_test.response import KNOT_WIDTH, Response

SILICON = vrjax.planar_potential("Si", "110")
FIRST_HARMONIC = float(SILICON.cosines[0])
UNIT = 10.302e-6  # θc at 400 GeV
BEND, WIDTH = 8.0, 0.4
TRUTH = {"bend": BEND, "entry_offset": 0.3, "entry_resolution": 0.25, "exit_resolution": 0.4}


def toy(
    entry,
    bend,
    harmonic_1=FIRST_HARMONIC,
    potential_scale=1,
    entry_curvature=1,
    exit_curvature=1,
    **ignored,
):
    """The share that is channeled, and the deflection of the rest."""
    share = (
        0.8 * potential_scale**0.1 * np.exp(-entry_curvature * entry**2 - (exit_curvature - 1) / 2)
    )
    kick = 1.3 * potential_scale * harmonic_1 / FIRST_HARMONIC
    return share, kick * expit(3 * (entry - 1)) * expit(3 * (bend - entry))


def toy_response(setup, origin, entries, deflection, report, near=None, fineness=None, sway=None):
    """`sway` gives the channeled peak's tilt, from the first harmonic."""
    k = 2 * np.pi * np.fft.rfftfreq(deflection.size, deflection[1] - deflection[0])
    knots = np.linspace(-6, origin["bend"] + 6, 80)

    def spectra(name="bend", change=0.0):
        values = origin | {name: origin[name] + change}
        t = np.clip(knots / origin["bend"], 0, 1)
        entry = knots + (values["bend"] - origin["bend"]) * t**3 * (10 - t * (15 - 6 * t))
        share, kick = (x[:, None] for x in toy(entry, **values))
        tilt = entry[:, None] * (sway(values["harmonic_1"]) if sway else 0)
        parts = np.stack([1 - share, share], 1) * np.exp(-1j * k * np.stack([kick, tilt], 1))
        return parts * np.exp(1j * k * deflection[0] - (k * WIDTH) ** 2 / 2)

    slopes = {name: (spectra(name, 1e-4) - spectra(name, -1e-4)) / 2e-4 for name in origin}
    spline = CubicSpline(knots, np.eye(knots.size)).c
    return Response({n: np.array(x) for n, x in origin.items()}, knots, spline, spectra(), slopes)


class ToySketch:
    """The toy is quick enough to be its own sketch."""

    def __init__(self, model):
        pass

    def misfit(self, model):
        return rounds.ROUGH.solve(model._replace(peak=None), None).deviance()


def toy_histogram(
    signs=(1, 1),
    *,
    scan=None,
    spread=0.0,
    tails=(0, 0),
    particles=200_000,
    seed=5,
    sway=0.0,
    **crystal,
):
    """Particle by particle. With `scan`, a goniometer of that scale turns the crystal.

    `sway` tilts the channeled peak, as a phase of the oscillation does.
    """
    random = np.random.default_rng(seed)
    resolutions = TRUTH["entry_resolution"], TRUTH["exit_resolution"]
    widths = [1.2, *resolutions, WIDTH, spread]
    beam, entry_error, exit_error, scattering, tilt = random.normal(0, widths, (particles, 5)).T
    if scan:
        beam = random.uniform(-4, 13, particles)
    # A response stands for beams of KNOT_WIDTH, which the fit takes out of the entry's error.
    entry_error *= np.sqrt(1 - (KNOT_WIDTH / TRUTH["entry_resolution"]) ** 2)
    entry = (beam - TRUTH["entry_offset"]) / (scan or 1) - tilt
    share, kick = toy(entry, BEND, **crystal)
    deflection = (
        np.where(random.random(particles) < share, (1 + sway) * entry - BEND, kick) + scattering
    )
    for error, width, share in zip((entry_error, exit_error), resolutions, tails, strict=True):
        further = random.laplace(0, width / np.sqrt(random.random(particles)))
        error += further * (random.random(particles) < share)
    measured = beam + entry_error, deflection + entry_error + exit_error
    edges = np.linspace(-4, 13 if scan else 4, 41), np.linspace(-13, 5, 73)
    counts = np.histogram2d(*measured, edges)[0]
    turned = Counts(counts, *edges).with_signs(*signs)
    return vrjax.Histogram(turned.values, UNIT * turned.deflection, UNIT * turned.entry)


def save_histogram(path, histogram):
    edges = {name: getattr(histogram, name) for name in ("entry_edges_rad", "deflection_edges_rad")}
    np.savez(path, counts=histogram.counts, **edges)
