"""The element, which turns Xsuite's frame into the crystal's and back."""

import functools
import math
import warnings
from typing import Any, ClassVar

import numpy as np
import xcoll as xc
import xobjects as xo
from xcoll.beam_elements.base import OPEN_GAP, BaseCrystal

from vrjax.beams.track import behind, prepared, send
from vrjax.beams.track_limits import track_warnings
from vrjax.methods.tracking.random import SEED_WORDS
from vrjax.numerics.arguments import checked
from vrjax.physics.constants import EV_PER_GEV
from vrjax.physics.kinematics import energy_of
from vrjax.reflection.beam import RADIUS
from vrjax.setup.beam import Beam
from vrjax.setup.crystal import BentCrystal
from vrjax.setup.particles import Particles
from vrjax.xsuite.arrays import Arrays

_LATTICES = {"strip": "110", "quasi-mosaic": "111", "110": "110", "111": "111"}
# Xcoll's states: alive after an earlier hit, absorbed, and absorbed after an earlier hit.
_SECONDARY, _ABSORBED, _ABSORBED_SECONDARY = 301, -330, -331


class Crystal(BaseCrystal):
    """A bent crystal as a thick element, whose particles go through `vrjax.track`.

    It takes the arguments of Xcoll's `EverestCrystal`, with their meaning: `length`, `width`,
    `height`, `bending_radius` or `bending_angle`, `jaw` or `gap`, `side`, `angle`, `tilt`,
    `miscut`, `lattice` and `active`. They are in m and rad, but `angle` is in degrees. Each is an
    attribute that may be changed between turns. The particles must be on the CPU.

    Args:
        material: A symbol, a name, or one of Xcoll's materials.
        plane: Miller indices, in place of `lattice`. The default is "110".
        torsion: In rad/m: how the planes' slope grows with y, or at an `angle` with
            y·cos(angle) − x·sin(angle).
        seed: With one, a run can be repeated. Give each crystal its own. Without one, the random
            numbers come from `numpy.random`, as Xsuite's do.
        breakup_length: In m: `breakup_length_m` of `vrjax.track`, for every particle.
    """

    _xofields: ClassVar = {**BaseCrystal._xofields, "miscut": xo.Float64, "torsion": xo.Float64}

    # Xtrack's metaclass does not let these be inherited.
    isthick = iscollective = behaves_like_drift = allow_track = True
    allow_rot_and_shift = False
    allow_no_prebuilt_kernel = True

    _noexpr_fields: ClassVar = {*BaseCrystal._noexpr_fields, "material", "lattice", "plane"}
    _skip_in_to_dict = BaseCrystal._skip_in_to_dict
    _store_in_to_dict: ClassVar = [
        *BaseCrystal._store_in_to_dict,
        *("material", "plane", "seed", "breakup_length", "passes", "format_version"),
    ]
    _default_active = True
    format_version = 1  # of what `to_dict` stores

    def __init__(
        self,
        material: Any = "Si",
        *,
        plane: Any = None,
        lattice: Any = None,
        seed: int | None = None,
        breakup_length: float | None = None,
        passes: int = 0,
        **arguments: Any,
    ) -> None:
        if "_xobject" not in arguments and not arguments.get("length", 0) > 0:
            raise ValueError(f"length must be above 0, got {arguments.get('length')}.")
        if not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0)):
            raise ValueError(f"seed must be None or a whole number from 0 on, got {seed!r}.")
        if plane is not None and lattice is not None:
            raise ValueError("Give either plane or lattice.")
        super().__init__(**arguments)
        self.material, self.plane = material, "110" if plane is None else plane
        if lattice is not None:
            self.lattice = lattice
        self.seed, self.breakup_length = seed, breakup_length
        self.passes = passes  # How often it was hit, which with the seed gives the random numbers.
        self._told: set[Any] = set()
        self._own_frame()

    @classmethod
    def from_dict(cls, dct: dict[str, Any], **arguments: Any) -> "Crystal":
        """The element that `to_dict` stored. That states the bend and the position twice."""
        given = {name: value for name, value in dct.items() if name != "bending_angle"}
        if given.pop("format_version", 1) > cls.format_version:
            raise ValueError("This crystal was stored by a later vrjax. Upgrade to read it.")
        if given.get("jaw") is not None:
            given.pop("gap", None)
        return super().from_dict(given, **arguments)

    def __getstate__(self) -> tuple[Any, dict[str, Any]]:
        """The base class would pickle its fields only."""
        return super().__getstate__(), {k: v for k, v in vars(self).items() if k != "_xobject"}

    def __setstate__(self, state: tuple[Any, dict[str, Any]]) -> None:
        self.__dict__.update(state[1])
        super().__setstate__(state[0])

    @property
    def material(self) -> str:
        """The chemical symbol."""
        return self._symbol

    @material.setter
    def material(self, material: Any) -> None:
        name = material.name if isinstance(material, xc.Material) else material
        self._symbol = BentCrystal(name, "110", length_m=0, radius_m=1).material

    @property
    def plane(self) -> str:
        """The family of planes."""
        return self._plane

    @plane.setter
    def plane(self, plane: Any) -> None:
        self._plane = BentCrystal(self.material, plane, length_m=0, radius_m=1).plane

    @property
    def lattice(self) -> str:
        """Everest's word for the planes, if it has one."""
        return next((word for word, plane in _LATTICES.items() if plane == self.plane), self.plane)

    @lattice.setter
    def lattice(self, lattice: Any) -> None:
        if str(lattice) not in _LATTICES:
            raise ValueError(f'lattice must be "strip" or "quasi-mosaic", got {lattice!r}.')
        self.plane = _LATTICES[str(lattice)]

    def track(self, particles: Any) -> None:
        """Take the living particles to the element's end."""
        if not isinstance(particles._context, xo.ContextCpu):
            raise ValueError("vrjax.xsuite.Crystal needs particles on Xsuite's CPU context.")
        living = np.flatnonzero(particles.state > 0)
        if not living.size:
            return
        arrays = Arrays.of(particles)
        first = slice(living[-1] + 1)  # Xtrack keeps the living at the front.
        depth = np.where(arrays.state[first] > 0, self.length, 0)
        near = np.flatnonzero(self._may_touch(arrays.at(first)))
        depth[near] = 0
        arrays.drift(first, depth)
        if near.size:
            self._scatter(particles, arrays, near)

    # For a right-hand crystal, the base class takes an open gap for a given one, and puts the jaw
    # on the left.
    def _gap_set_manually(self) -> bool:
        return not np.isclose(abs(self._gap), OPEN_GAP)

    def _apply_optics(self) -> None:
        if self.optics_ready() and self._gap_set_manually():
            self.jaw_U = self._side * abs(self._gap) * self.sigma[0] + self.co[0]

    def _own_frame(self) -> tuple[BentCrystal, float, float]:
        """The crystal, the sign of its bend along u, and the u of its convex edge."""
        sign = math.copysign(1, self.bending_radius)
        inner = self._jaw_U - self.width * (self.side == "right")
        bend = math.asin(min(self.length / abs(self.bending_radius), 1))
        shape = self.length, bend, self.width, self.height
        slopes = -(math.atan(self._tan_y) + self.miscut), self.miscut, self.torsion
        crystal = _crystal(self.material, self.plane, *shape, *(sign * x for x in slopes))
        return crystal, sign, inner + self.width * (sign < 0)

    def _may_touch(self, each: Arrays) -> Any:
        """In a ring, few do."""
        if not (self.active and self._tracking):
            return False
        cosine, sine, side = self._cos_z, self._sin_z, self._side
        u, slope = each.x * cosine + each.y * sine, (each.px * cosine + each.py * sine) * each.rpp
        turning = abs(self._tan_y) + self.length / abs(self.bending_radius)
        reach = side * (u - self._jaw_U) + self.length * (abs(slope) + turning)
        return (each.state > 0) & (reach >= 0)

    def _scatter(self, particles: Any, arrays: Arrays, near: Any) -> None:
        """Take the particles at these indices to the element's end, or to where they are lost."""
        crystal, sign, edge = self._own_frame()
        old, cosine, sine = arrays.at(near), self._cos_z, self._sin_z
        turn = np.array([[sign * cosine, sign * sine], [-sine, cosine]])
        (x, y), (x_slope, y_slope) = turn @ [old.x, old.y], turn @ [old.px, old.py] * old.rpp
        incoming = Particles(x - sign * edge, x_slope, y, y_slope, old.delta)
        per_ev = old.charge_ratio / old.chi / EV_PER_GEV
        species = {"charge": particles.q0 * old.charge_ratio, "mass_gev": particles.mass0 * per_ev}
        beam = Beam(**species, momentum_gev=old.p0c * per_ev)
        breakup = np.inf if self.breakup_length is None else self.breakup_length
        breakup = checked("breakup_length", breakup, RADIUS, "Use None for no break-up.")
        self._warn(crystal, beam, breakup)
        found = send(self._next_seed(), crystal, beam, incoming, True, breakup)
        out = behind(crystal, incoming, found)

        # As in Everest, ζ advances by half the way at the old angles and half at the new.
        half = (self.length - found.short_m) / 2
        arrays.drift(near, half)
        deltas = np.full(arrays.x.shape, np.nan)
        deltas[near] = np.where(out.delta == old.delta, np.nan, out.delta)
        particles.update_delta(deltas)
        arrays.px[near], arrays.py[near] = turn.T @ [out.x_slope, out.y_slope] * (1 + out.delta)
        arrays.drift(near, half)
        arrays.x[near], arrays.y[near] = turn.T @ [out.x_m + sign * edge, out.y_m]

        momenta = beam.momentum_gev * (1 + np.array([old.delta, out.delta]))
        deposited = EV_PER_GEV * np.subtract(*energy_of(momenta, beam.mass_gev))
        was_hit = old.state == _SECONDARY
        self._acc_ionisation_loss += deposited[~was_hit].sum()
        self._acc_ionisation_loss_sec += deposited[was_hit].sum()
        state = np.where(self.mark_scattered_particles & (out.path_m > 0), _SECONDARY, old.state)
        lost = np.where(was_hit, _ABSORBED_SECONDARY, _ABSORBED)
        arrays.state[near] = np.where(out.alive, state, lost)

    def _next_seed(self) -> Any:
        self.passes += 1
        if self.seed is None:
            return np.random.randint(2**32, size=SEED_WORDS, dtype=np.uint32)  # noqa: NPY002
        return np.random.SeedSequence([self.seed, self.passes]).generate_state(SEED_WORDS)

    def _warn(self, crystal: BentCrystal, beam: Beam, breakup_length: Any) -> None:
        """Once for each range of charges."""
        charges = beam.charge.min(), beam.charge.max()
        if charges not in self._told:
            self._told.add(charges)
            for message in track_warnings(crystal, beam, breakup_length, "breakup_length"):
                warnings.warn(message, stacklevel=2)


@functools.lru_cache
def _crystal(material: str, plane: str, *numbers: float) -> BentCrystal:
    names = "length_m", "bend_rad", "width_m", "height_m", "entry_angle_rad", "miscut_rad"
    given: dict[str, Any] = dict(zip((*names, "torsion_rad_per_m"), numbers, strict=True))
    return prepared(BentCrystal(material, plane, **given))
