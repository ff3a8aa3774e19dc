"""The calls that a user of a GPU makes, and what each may cost."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import vrjax
from vrjax.fitting.angles.family import Family, angles_and_jacobian

PROTON_GEV = 0.938272


class Budget(NamedTuple):
    launches: float = np.inf
    decisions: float = np.inf
    gigabytes: float = np.inf
    steps_per_decision: float = 0  # The least that an integrator may take.
    launches_as: str = ""  # An earlier program that must take just as many.
    twice_those_of: str = ""  # One whose launches it may take twice over.


class Program(NamedTuple):
    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    budget: Budget | None = None


_VALUE, _GRADIENT, _HUGE = Budget(1_000, 100, 2), Budget(10_000, 300, 2), Budget(gigabytes=8)


def points(count: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((count,), np.float64)


def gradient(function: Callable[..., Any]) -> Callable[..., Any]:
    """Of the sum, in the potential's parameters and in every other argument."""
    return lambda *arguments: jax.grad(lambda each: function(*each).sum())(arguments)


def programs() -> Iterator[Program]:
    from experiments.gpu import efficiency, tracking  # They import this module.

    silicon = vrjax.planar_potential("Si", "110")
    yield from _mean_angle(silicon)
    yield from _built_on_it(silicon)
    yield from _particles(silicon)
    yield from _beams(silicon)
    yield from efficiency.programs()
    yield from tracking.programs()


def _mean_angle(silicon: vrjax.Potential) -> Iterator[Program]:
    # Vibrating crystals differ only in the length of a series. At rest, each kind of atom has a
    # formula of its own, of which this is the longest.
    resting = vrjax.planar_potential("Ge", "111", u=0)
    value, slopes = vrjax.mean_angle, gradient(vrjax.mean_angle)
    for name, crystal in [("", silicon), (", Ge(111) at rest", resting)]:
        beam = crystal, points(10**6), points(10**6)
        yield Program(f"`mean_angle`, 10⁶ points{name}", value, beam, _VALUE)
        yield Program(f"Its gradient, 10⁶ points{name}", slopes, beam, _GRADIENT)
    beam = silicon, points(10**8), points(10**8)
    yield Program("`mean_angle`, 10⁸ points", value, beam, _HUGE)
    yield Program("Its gradient, 10⁸ points", slopes, beam, _HUGE)


def _built_on_it(silicon: vrjax.Potential) -> Iterator[Program]:
    beam = points(10**6), points(10**6)
    yield Program("`curvature_slope`, 10⁶ points", vrjax.curvature_slope, (silicon, *beam))
    yield Program("`k_factor`, 10⁶ points", vrjax.k_factor, (silicon, *beam))
    yield Program("`tabulate`", vrjax.tabulate, (silicon,))
    table = jax.eval_shape(vrjax.tabulate, silicon)
    yield Program("`mean_angle` of a table, 10⁶ points", vrjax.mean_angle, (table, *beam))

    def build(u: float, lattice_constant: float) -> vrjax.Potential:
        return vrjax.planar_potential("Si", "110", u=u, lattice_constant=lattice_constant)

    family = Family(build, {"u": 0.075, "lattice_constant": 5.431})
    rows = family.varied(family.start, (), 1.0), points(4096), points(4096)
    yield Program("The Jacobian of `fit`, 4,096 rows, 2 parameters", angles_and_jacobian, rows)


def _particles(silicon: vrjax.Potential) -> Iterator[Program]:
    def draw(*beam: Any) -> jax.Array:
        return vrjax.sample_angles(jax.random.key(0), *beam, 10**7)

    beam, many = (silicon, 400.0, 10.0), points(10**6)
    yield Program("`particle_angle`, 10⁶ particles", vrjax.particle_angle, (*beam, many))
    yield Program("`angle_spread`, 1,000 beams", vrjax.angle_spread, (silicon, 400.0, points(1000)))
    yield Program("`angle_distribution`, 200 bins", vrjax.angle_distribution, (*beam, points(201)))
    yield Program("`sample_angles`, 10⁷ draws", draw, beam)
    crossing, budget = (*beam, 2e-3, many, many), Budget(steps_per_decision=100)
    yield Program("`deflection`, 10⁶ particles", vrjax.deflection, crossing, budget)


def _beams(silicon: vrjax.Potential) -> Iterator[Program]:
    def solve(*crossing: Any) -> Any:
        return vrjax.beam_distribution(silicon, *crossing, mass_gev=PROTON_GEV)

    beam = 400.0, 10.0, 2e-3
    one, edges = "`beam_distribution`, 200 bins", points(201)
    yield Program(one, solve, (*beam, 1e-4, edges), Budget(100_000))
    budget = Budget(100_000, gigabytes=4, twice_those_of=one)
    yield Program("The same for 256 beams", solve, (*beam, points(256), edges), budget)
    mapped = jax.vmap(solve, (None, None, None, 0, None))
    yield Program("The same by `vmap`", mapped, (*beam, points(256), edges))
    slopes = gradient(lambda *crossing: solve(*crossing).channeled)
    yield Program("The gradient of their channeled shares", slopes, (*beam, points(256), edges))
