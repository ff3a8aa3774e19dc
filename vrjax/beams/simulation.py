"""`simulate`: the exit angles of a beam, behind one crystal or a row."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vrjax.beams import limits
from vrjax.beams.exits import Counted, Exits, binned, default_range, summary_of
from vrjax.beams.resolution import narrow_peak_warnings, resolution_warnings
from vrjax.beams.scales import absorbed_share, find_scales, on_host
from vrjax.beams.solver import solve
from vrjax.beams.track import as_results
from vrjax.beams.track_limits import cross_section_notes, track_warnings
from vrjax.beams.tracked import track_gaussian, track_given
from vrjax.coherent.edges import checked_edges
from vrjax.numerics.arguments import is_traced
from vrjax.numerics.errors import ArgumentError, Name
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal
from vrjax.setup.particles import Particles
from vrjax.setup.points import broadcast_shape, check_types, points
from vrjax.setup.rules import checked_width

BINS = 500
_LEAST_COVERED = 1e-3


class Simulation(eqx.Module):
    """A beam at the exit. Each array but the edges starts with the arguments' broadcast shape."""

    edges_rad: Any
    """Of the exit angle, which is measured from the beam's axis and positive against the bend."""
    probability: Any
    """Of each bin, along the last axis. What falls outside the edges is left out."""
    channeled: Any
    """The share that is trapped between the planes at the exit of the last crystal."""
    nuclear_exposure: Any
    """The mean density of nuclei along the paths, over that of amorphous matter."""
    absorbed: Any
    """The share that nuclear collisions take. Only given `Particles` are removed by them."""
    particles: dict[str, Any] | None
    """For tracking, the columns of `vrjax beam --particle-file`, with the particles last."""
    _exits: Exits = eqx.field(repr=False)
    _arguments: tuple[list[BentCrystal], Beam, Any] = eqx.field(repr=False)

    @property
    def critical_angle_rad(self) -> Any:
        """θc in the first crystal."""
        row, beam, _ = self._concrete("critical_angle_rad")._arguments
        return find_scales(row[0], beam).critical_angle_rad[()]

    def summary(self) -> Any:
        """The `Summary` of the shares and peaks, whatever the edges. Arrays give an array."""
        found = np.empty(np.shape(self.channeled), object)
        for index, (exits, channeled, arguments) in self._concrete("summary")._each():
            found[index] = summary_of(exits, float(channeled), *arguments)
        return found[()]

    def warnings(self) -> list[str]:
        """The sentences that `vrjax beam` prints: where the model or the method reaches a limit."""
        row, beam, smearing = self._concrete("warnings")._arguments
        real = "alive" in (self.particles or ())  # They met the faces and the strong force.
        found = limits.model_warnings(row, beam, strong_force=real)
        found += limits.critical_radius_warnings(row, beam)
        if real:
            crystal, own = on_host((row[0], beam))
            found += track_warnings(crystal, own, np.inf, "breakup_length_m of track")
            found += cross_section_notes(own)
        else:
            found += limits.face_warnings(row)
        if self.particles is None:
            narrow = narrow_peak_warnings(np.ravel(self.summary()), self.critical_angle_rad)
            found += narrow or resolution_warnings(row, beam, smearing)
        if (covered := np.asarray(self.probability).sum(-1).min(initial=1)) < _LEAST_COVERED:
            low, high = (f"{float(f'{1e6 * end:.4g}'):g}" for end in self._range())
            found.append(
                f"The bins hold only {100 * covered:.1f} % of the beam, which lies between {low} "
                f"and {high} µrad. Check their range."
            )
        return list(dict.fromkeys(found))

    def rebinned(
        self, bins: int = BINS, low_rad: float | None = None, high_rad: float | None = None
    ) -> "Simulation":
        """The same beam in so many even bins. An end that is not given is where the beam ends."""
        given = low_rad, high_rad
        default = self._concrete("rebinned")._range()
        low, high = (d if g is None else g for g, d in zip(given, default, strict=True))
        if not low < high:
            raise ArgumentError(
                f"The range runs from {1e6 * low:g} to {1e6 * high:g} µrad. Give a ",
                *(Name("low_rad"), " that is below ", Name("high_rad"), "."),
            )
        return self._with_edges(checked_edges(np.linspace(low, high, bins + 1)))

    def _with_edges(self, edges: Any) -> "Simulation":
        bins = edges, binned(self._exits, edges)
        return eqx.tree_at(lambda x: (x.edges_rad, x.probability), self, bins, is_leaf=_is_none)

    def _range(self) -> tuple[float, float]:
        ends = [default_range(exits, *arguments) for _, (exits, _, arguments) in self._each()]
        return min((low for low, _ in ends), default=-1), max((high for _, high in ends), default=1)

    def _each(self) -> Any:
        """The exits, the channeled share and the arguments of each point."""
        shape, host = np.shape(self.channeled), on_host(self)
        row, beam, smearing = host._arguments
        each = points(row, beam, smearing_rad=smearing).each()
        for index, arguments in zip(np.ndindex(shape), each, strict=True):
            exits = jax.tree.map(lambda x, index=index: np.asarray(x[index]), host._exits)
            yield index, (exits, host.channeled[index], arguments)

    def _concrete(self, name: str) -> "Simulation":
        if is_traced(self):
            raise ValueError(f"{name} needs values. Return the simulation from jit or grad first.")
        return self


def simulate(
    crystal: BentCrystal | Sequence[BentCrystal],
    beam: Beam,
    edges_rad: ArrayLike | None = None,
    *,
    smearing_rad: ArrayLike = 0.0,
    particles: int | Particles | None = None,
    key: Array | None = None,
    refinement: float = 1.0,
    capacity: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> Simulation:
    """Send a beam through a crystal, with incoherent scattering.

    By default it solves the kinetic equation. Nothing is then random, and every array of the result
    has derivatives, forward and reverse. Detail finer than about θc/25 is smoothed away.

    Args:
        crystal: Or a list, for crystals in a row that are all bent the same way. Each entry angle
            is that of the incoming beam's axis.
        beam: Its arrays broadcast against the crystal's.
        edges_rad: A rising vector of exit angles, which may start at −inf and end at inf. By
            default 500 bins span the beam. With edges, the call can be traced.
        smearing_rad: The rms by which a detector blurs the exit angle.
        particles: Track so many, in place of the solver. There are then no derivatives. Given
            `Particles`, it sends those through one crystal as `track` does, with its faces, nuclear
            collisions and energy loss. The bins and the shares are then of those that come out.
        key: For tracking; `jax.random.key(0)` by default.
        refinement: Divides the solver's steps, to check convergence. The time grows as its cube.
            It must be static.
        capacity: The solver's room for a long crystal or a wide range of angles, a static integer.
            Each unit holds 16,384 steps and 136 θc. By default concrete arguments get what they
            need, up to 64. Traced ones get 4, and a case that does not fit gives NaN.
        progress: Called with the number of particles that have just been tracked.
    """
    row = list(crystal) if isinstance(crystal, Sequence) else [crystal]
    if not row:
        raise ValueError(
            "crystal must be a vrjax.BentCrystal or a list of them, got an empty list."
        )
    for one in row:
        check_types(one, beam)
    smearing = checked_width("smearing_rad", smearing_rad)
    shape = broadcast_shape(row, beam, smearing_rad=smearing)
    edges = None if edges_rad is None else checked_edges(edges_rad)

    exits: Exits
    if particles is not None:
        key = jax.random.key(0) if key is None else key
        if not isinstance(particles, Particles):
            columns, shares = track_gaussian(key, row, beam, smearing, particles, progress)
        elif len(row) > 1 or shape or not particles.alive.size:
            raise ValueError(
                "With faces or given particles, take one crystal and one beam, without arrays, and "
                "at least one particle. vrjax.track takes any."
            )
        else:
            columns, shares = track_given(key, row[0], beam, smearing, particles, progress)
        exits = Counted.of(columns["exit_angle_rad"], columns.get("alive", True))
    elif key is not None:
        raise ValueError("key is for tracking. Give a number of particles too.")
    else:
        found, columns = solve(row, beam, smearing, refinement, capacity), None
        absorbed = absorbed_share(row, beam, found.exposures)
        exits, shares = found.exit, (found.channeled, found.nuclear_exposure, absorbed)
    channeled, exposure, absorbed = as_results(shares)
    result = Simulation(
        None, None, channeled, exposure, absorbed, columns, exits, (row, beam, smearing)
    )
    if edges is None and is_traced(result):
        raise ValueError("Under jit, vmap or grad, give edges_rad: the default ones need values.")
    return result.rebinned() if edges is None else result._with_edges(edges)


def _is_none(leaf: Any) -> bool:
    return leaf is None
