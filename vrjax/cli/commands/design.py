"""`vrjax design`: the crystal that channels or reflects the most of a beam."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

import vrjax
from vrjax.cli.command import in_terms_of
from vrjax.cli.options.case import Output, Plot, check_outputs, read_angle
from vrjax.cli.options.groups import BeamOptions, Json, option, read_positive
from vrjax.cli.options.objects import OPTIONS, AtomOptions, read_beam
from vrjax.cli.options.scattering import read_width
from vrjax.cli.output import MICRORADIAN, Row, print_json, print_rows, print_warnings
from vrjax.cli.progress import progress
from vrjax.files import units

if TYPE_CHECKING:
    from vrjax.design.search import Design


@dataclass(frozen=True)
class Aim:
    """What the crystal is for."""

    goal: Annotated[str, option("--goal", "NAME", "Goal", "channeling or reflection.")] = (
        "channeling"
    )
    bend: Annotated[
        str | None, option("--bend", "ANGLE", "Goal", "To channel through, such as 150urad.")
    ] = None
    beyond: Annotated[
        str | None, option("--beyond", "ANGLE", "Goal", "To reflect past, such as 8urad.")
    ] = None
    crystals: Annotated[
        int | None, option("--crystals", "COUNT", "Goal", "In a row, for reflection; 1 by default.")
    ] = None
    divergence: Annotated[
        str | None, option("--divergence", "ANGLE", "Goal", "The beam's rms, such as 5urad.")
    ] = None

    def __post_init__(self) -> None:
        if self.goal not in ("channeling", "reflection"):
            raise ValueError(f"--goal must be channeling or reflection, got {self.goal!r}.")
        if self.goal == "reflection" and (self.beyond is None or self.bend is not None):
            raise ValueError("--goal reflection takes --beyond ANGLE, and finds the bend itself.")
        if self.goal == "channeling" and (self.beyond is not None or self.crystals is not None):
            raise ValueError("--beyond and --crystals are for --goal reflection.")
        if self.goal == "channeling" and self.bend is None:
            raise ValueError("Give the --bend to channel through, such as 150urad.")

    def angles(self) -> tuple[float, float]:
        """The goal's own angle, and the divergence."""
        name, text = ("--bend", self.bend) if self.bend else ("--beyond", self.beyond)
        angle = read_angle(name, text) or 0.0
        if angle <= 0:
            raise ValueError(f"{name} must be positive, got {text}.")
        return angle, read_width("--divergence", self.divergence)


def _length(name: str, help_text: str) -> Any:
    return option(name, "LENGTH", "Bounds", help_text)


@dataclass(frozen=True)
class Bounds:
    """What can be built."""

    min_length: Annotated[str | None, _length("--min-length", "Of each crystal.")] = None
    max_length: Annotated[str | None, _length("--max-length", "Such as 5mm.")] = None
    min_radius: Annotated[str | None, _length("--min-radius", "Such as 2m.")] = None
    max_radius: Annotated[str | None, _length("--max-radius", "Such as 100m.")] = None
    max_exposure: Annotated[
        str | None, _length("--max-exposure", "A ceiling on nuclear exposure times length.")
    ] = None

    def in_metres(self) -> dict[str, float | None]:
        return {
            name: text and read_positive(f"--{name.replace('_', '-')}", text, units.LENGTH)
            for name, text in vars(self).items()
        }


def design(
    crystal: AtomOptions,
    beam: BeamOptions,
    aim: Aim,
    bounds: Bounds,
    output: Output = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """The crystal that channels or reflects the largest share of a beam, and its tolerances.

    Example: vrjax design Si 110 --momentum 400 --bend 150urad --divergence 5urad

    Bare numbers are GeV, m and rad.
    """
    (angle, divergence), limits = aim.angles(), bounds.in_metres()
    check_outputs(output, plot, crystal.potential)
    projectiles, title, given = read_beam(crystal, beam, divergence)
    options: dict[str, Any] = {
        "mass_gev": projectiles.mass_gev,
        "potential": crystal.potential and vrjax.read_potential(crystal.potential),
        "divergence_rad": divergence,
        "length_m": (limits["min_length"], limits["max_length"]),
        "radius_m": (limits["min_radius"], limits["max_radius"]),
        "most_exposure_m": limits["max_exposure"],
    }
    with in_terms_of(OPTIONS), progress("Searching") as advance:
        options["progress"] = lambda stage: advance(label=stage)
        arguments: Any = crystal.atoms.build(float(projectiles.charge)), projectiles.pv_gev, angle
        if aim.goal == "channeling":
            found = vrjax.design_channeling(*arguments, **options)
            label = f"Channeled through {angle / MICRORADIAN:.5g} µrad"
        else:
            crystals = 1 if aim.crystals is None else aim.crystals
            found = vrjax.design_reflection(*arguments, crystals=crystals, **options)
            label = f"Reflected past {angle / MICRORADIAN:.5g} µrad"

    title += f"\nDivergence {divergence / MICRORADIAN:.4g} µrad"
    given |= {f"{name}_m": value for name, value in limits.items()}
    given |= {
        "goal": aim.goal,
        "beyond_urad": angle / MICRORADIAN if aim.beyond else None,
        "divergence_urad": divergence / MICRORADIAN,
        "crystals": len(found.entry_angle_rad),
    }
    if output:
        from vrjax.files.series import write_series

        curves = found.tolerances
        columns = {
            "setting": np.repeat(list(curves), [curve.values.size for curve in curves.values()]),
            "value": np.concatenate([curve.values for curve in curves.values()]),
            "share": np.concatenate([curve.shares for curve in curves.values()]),
        }
        write_series(output, columns, given | _optimum(found))
    if plot:
        from vrjax.plots.design import plot_design
        from vrjax.plots.style import save

        save(plot_design(found, label, title), plot)
    if json:
        print_json(given | _optimum(found) | _details(found))
    else:
        files = ", ".join(str(path) for path in (output, plot) if path)
        hint = "none; give -o design.csv or --plot design.png"
        print_rows(title, [*_rows(found, label), Row("files", "Files", files or hint)])
        print_warnings(found.warnings)


def _optimum(found: "Design") -> dict[str, float]:
    bend = found.length_m / found.radius_m / MICRORADIAN
    return {"length_m": found.length_m, "radius_m": found.radius_m, "bend_urad": bend}


def _details(found: "Design") -> dict[str, Any]:
    tolerances = {}
    for name, tolerance in found.tolerances.items():
        unit = MICRORADIAN if name.endswith("_rad") else 1
        tolerances[name.replace("_rad", "_urad")] = np.array(tolerance[:2]) / unit
    keys = ("share", "channeled", "nuclear_exposure", "evaluations", "converged", "warnings")
    entry = np.array(found.entry_angle_rad) / MICRORADIAN
    return {"entry_urad": entry, "tolerances": tolerances} | {k: getattr(found, k) for k in keys}


def _rows(found: "Design", label: str) -> list[Row]:
    def span(name: str, unit: float, symbol: str, style: str = ".3g") -> str:
        ends = [end / unit for end in found.tolerances[name][:2] if not math.isnan(end)]
        if not ends:
            return "one point is not lost within the range searched"
        return f"one point is lost at {' and '.join(f'{end:{style}}' for end in ends)} {symbol}"

    count = len(found.entry_angle_rad)
    radius = f"{found.radius_m:.3g} m"
    if "radius_m" in found.tolerances:
        radius += f"; {span('radius_m', 1, 'm')}"
    length = f"{1e3 * found.length_m:.3g} mm; {span('length_m', 1e-3, 'mm')}"
    rows = {
        label: f"{100 * found.share:.1f} %",
        "Length" if count == 1 else f"Length of each of {count}": length,
        "Radius": radius,
        "Bend": f"{found.length_m / found.radius_m / MICRORADIAN:.4g} µrad",
    }
    for number, entry in enumerate(found.entry_angle_rad, 1):
        text = f"{entry / MICRORADIAN:.4g} µrad"
        if count > 1:
            text += f"; {span(f'alignment_{number}_rad', MICRORADIAN, 'µrad', '+.2g')}"
        rows["Entry angle" + f" {number}" * (count > 1)] = text
    rows["Alignment"] = span("alignment_rad", MICRORADIAN, "µrad", "+.2g")
    thickness = 1e3 * count * found.length_m * found.nuclear_exposure
    rows["Nuclear exposure"] = f"{found.nuclear_exposure:.3f}; times length, {thickness:.3g} mm"
    return [Row(name, name, text) for name, text in rows.items()]
