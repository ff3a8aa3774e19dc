"""A crystal's faces and a beam's size, which only tracking feels."""

import math
from dataclasses import dataclass
from typing import Annotated

from vrjax.cli.options.case import read_angle
from vrjax.cli.options.groups import option, read, read_positive
from vrjax.files import units

_PANEL = "A real crystal, with --particles"
_TORSION = units.Dimension(
    "a torsion",
    "rad/m",
    {"rad/m": 1.0, "mrad/m": 1e-3, "urad/m": 1e-6, "urad/mm": 1e-3, "mrad/mm": 1.0},
    "5urad/mm",
)


@dataclass(frozen=True)
class FaceOptions:
    """With any of these, nuclear collisions and energy loss act too."""

    width: Annotated[
        str | None, option("--width", "LENGTH", _PANEL, "Across the planes, such as 2mm.")
    ] = None
    height: Annotated[str | None, option("--height", "LENGTH", _PANEL, "Along the planes.")] = None
    miscut: Annotated[
        str | None, option("--miscut", "ANGLE", _PANEL, "The planes' slope less the side faces'.")
    ] = None
    torsion: Annotated[
        str | None, option("--torsion", "TWIST", _PANEL, "Of the planes, such as 5urad/mm.")
    ] = None
    size_x: Annotated[
        str | None, option("--size-x", "LENGTH", _PANEL, "The beam's rms across the planes.")
    ] = None
    size_y: Annotated[
        str | None, option("--size-y", "LENGTH", _PANEL, "The beam's rms along the planes.")
    ] = None
    impact: Annotated[
        str | None,
        option("--impact", "LENGTH", _PANEL, "Of its centre, from the convex face."),
    ] = None

    def __post_init__(self) -> None:
        for name, needed in ("miscut", "width"), ("impact", "width"), ("torsion", "size_y"):
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise ValueError(f"--{name} does nothing without --{needed.replace('_', '-')}.")

    def crystal(self) -> dict[str, float]:
        """The keywords of `BentCrystal` that were given."""
        found = {
            "width_m": self.width and read_positive("--width", self.width, units.LENGTH),
            "height_m": self.height and read_positive("--height", self.height, units.LENGTH),
            "miscut_rad": read_angle("--miscut", self.miscut),
            "torsion_rad_per_m": self.torsion and read("--torsion", self.torsion, _TORSION),
        }
        return {name: value for name, value in found.items() if isinstance(value, float)}

    def beam(self) -> dict[str, float]:
        """The centre and both sizes, if any option was given."""
        if self == FaceOptions():
            return {}
        found = {"impact_m": self.crystal().get("width_m", 0.0) / 2}
        for name in "impact", "size_x", "size_y":
            flag, text = f"--{name.replace('_', '-')}", getattr(self, name)
            value = found.get(f"{name}_m", 0.0) if text is None else read(flag, text, units.LENGTH)
            if not math.isfinite(value) or (value < 0 and name != "impact"):
                raise ValueError(f"{flag} must be a finite length, and not negative, got {text}.")
            found[f"{name}_m"] = value
        return found
