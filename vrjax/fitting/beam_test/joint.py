"""`fit_beam_tests`: one potential from the histograms of several runs."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from vrjax.beams.scales import on_host
from vrjax.fitting.beam_test.histogram import Histogram
from vrjax.fitting.beam_test.parameters import FREEDOMS, is_shared, linear_force
from vrjax.fitting.beam_test.response import Report
from vrjax.fitting.beam_test.result import BeamFit, describe, gradients
from vrjax.fitting.beam_test.run import Test, prepare_run
from vrjax.fitting.beam_test.search import find_best
from vrjax.fitting.uncertainty import Uncertainty
from vrjax.numerics.errors import ArgumentError, Name
from vrjax.potentials.fourier import FourierPotential
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal, numbers

# The solver's rough grid cannot follow a shorter wave.
MOST_HARMONICS = 8


@dataclasses.dataclass(frozen=True)
class BeamTestsFit:
    """The result of `fit_beam_tests`. `BentCrystal` takes it as its `potential`."""

    fits: tuple[BeamFit, ...]
    """One for each test, in order. Each has the shared parameters too, and its own warnings."""
    potential: FourierPotential
    """For a unit positive charge, with an atomic plane where `planar_potential` has one."""
    starting_potential: FourierPotential
    """That of the crystals as they were given, in the same form."""
    _slopes: NDArray[np.complex128] = dataclasses.field(repr=False)  # (harmonic, parameter)
    _uncertainty: Uncertainty = dataclasses.field(repr=False)

    def potential_error(self, x: ArrayLike) -> NDArray[np.float64]:
        """The standard deviation of the potential in eV, at `x` in Å. Its mean is held at zero.

        It counts only what was free, so it is zero if none of the potential was.
        """
        turns = np.asarray(x, float) / float(self.potential.period)
        waves = np.exp(2j * np.pi * np.multiply.outer(turns, np.arange(1, len(self._slopes) + 1)))
        return self._uncertainty.error((waves @ self._slopes).real)


def fit_beam_tests(
    tests: Sequence[tuple[Histogram, BentCrystal, Beam]],
    *,
    free: Sequence[str] = (),
    harmonics: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> BeamTestsFit:
    """Fit several runs at once, each as `fit_beam` does, with one potential for all.

    Each run has its own bend, zero of the entry angle and telescope. A crystal's bend is only a
    start, and its entry angle is not used. A beam's divergence counts only for a histogram of
    deflection alone, and is fitted if it is zero. The lengths are taken as exact.
    This is a driver, and works in float64.

    Args:
        tests: A `(Histogram, BentCrystal, Beam)` for each run. The crystals must have the same
            material, plane, u and potential. Their lengths and bends, and the beams, may differ.
        free: More to fit. All runs share "u" and "potential_scale". Each has its own
            "orientation_spread", "tails" and "profile", whose two terms replace its crystal's.
        harmonics: How many of the potential's first cosines are free, up to 8. The others stay
            those of the crystals, and are all that "potential_scale" then multiplies.
        progress: Called with how many beams are solved, of how many, for each run in each round.
            A search for the potential counts the potentials that it tries in the same way.
    """
    form = "tests must be a list of (Histogram, BentCrystal, Beam), with one for each run."
    if not (isinstance(tests, Sequence) and tests and all(map(_is_test, tests))):
        raise ValueError(form)
    given = []
    for histogram, crystal, beam in tests:
        if any(np.ndim(x) for x in [*numbers(crystal).values(), *jax.tree.leaves(beam)]):
            raise ValueError("The crystal and the beam of a test must hold numbers, not arrays.")
        is_needed = isinstance(histogram, Histogram) and histogram.entry_edges_rad is None
        divergence = (float(beam.divergence_rad) or None) if is_needed else None
        given.append(Test(histogram, crystal, beam, divergence))
    return fit_tests(given, free, harmonics, 1.0, progress)


def fit_tests(
    tests: Sequence[Test],
    free: Sequence[str],
    harmonics: int,
    refinement: float,
    progress: Report | None,
) -> BeamTestsFit:
    """What the public functions and the command share."""
    free = (free,) if isinstance(free, str) else tuple(free)
    _check_freedoms(free, harmonics)
    with jax.enable_x64():
        runs = []
        for number, test in enumerate(tests, 1):
            with _naming(f"Run {number}: " if len(tests) > 1 else ""):
                _check_test(test, tests[0].crystal)
                runs.append(prepare_run(test, free, harmonics, refinement))
        found = find_best(runs, progress or (lambda done, total: None))
        fits, uncertainty = describe(found, [test.histogram for test in tests])

        crystal = runs[0].setup.crystal
        shared = {name: x for name, x in found.models[0].values.items() if is_shared(name)}
        amplitudes, by_name = jax.device_get(linear_force(crystal, shared))
        first = np.asarray(linear_force(crystal, {})[0])
        potentials = [
            FourierPotential(crystal.lattice.period, x.real, -x.imag) for x in (amplitudes, first)
        ]
    slopes = np.zeros((amplitudes.size, len(found.keys)), complex)
    for name, slope in by_name.items():
        slopes += np.outer(slope, gradients(found, 0)[name])
    return BeamTestsFit(tuple(fits), potentials[0], potentials[1], slopes, uncertainty)


def _is_test(test: Any) -> bool:
    is_triple = isinstance(test, Sequence) and len(test) == 3
    return is_triple and isinstance(test[1], BentCrystal) and isinstance(test[2], Beam)


def _check_freedoms(free: tuple[str, ...], harmonics: Any) -> None:
    for name in free:
        if name not in FREEDOMS:
            raise ValueError(f"free may hold {', '.join(FREEDOMS)}; got {name!r}.")
    if not (isinstance(harmonics, int | np.integer) and 0 <= harmonics <= MOST_HARMONICS):
        raise ArgumentError(
            Name("harmonics"),
            f" must be a whole number from 0 to {MOST_HARMONICS}, got {harmonics!r}.",
        )


def _check_test(test: Test, first: BentCrystal) -> None:
    histogram, crystal = test.histogram, test.crystal
    if not isinstance(histogram, Histogram):
        raise ValueError(
            f"histogram must be a vrjax.Histogram, got {type(histogram).__name__}. Read one with "
            "vrjax.read_histogram."
        )
    if histogram.entry_edges_rad is not None and test.divergence_rad is not None:
        raise ArgumentError(
            "This histogram has entry angles, which give the beam's profile. Leave out ",
            Name("divergence_rad"),
            ".",
        )
    if not crystal.length_m > 0:
        raise ArgumentError(Name("length_m"), " must be above 0.")
    if not eqx.tree_equal(*(on_host((x.lattice, x.potential)) for x in (crystal, first))):
        raise ValueError(
            f"All runs share one potential, but this {crystal.material}({crystal.plane}) differs "
            f"from the first run's {first.material}({first.plane}) in its planes, model, u or "
            "potential. Fit it by itself."
        )


@contextlib.contextmanager
def _naming(prefix: str) -> Iterator[None]:
    """Say in a refusal which run it is about."""
    try:
        yield
    except ValueError as error:
        raise ArgumentError(prefix, *error.args) from None
