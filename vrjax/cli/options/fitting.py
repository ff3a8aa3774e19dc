"""The options of `vrjax fit`: which data, which model, and what to plan."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import vrjax
from vrjax.cli.options.groups import BeamOptions, BendOptions, option, read, read_positive
from vrjax.files import units
from vrjax.potentials.names import MODELS, material_symbol, model_name, plane_name

if TYPE_CHECKING:
    from vrjax.fitting.angles.measurements import Measurements
    from vrjax.fitting.angles.result import FitResult

# The parameters that each kind of model fits unless --free says otherwise.
SHAPES = {
    "parabolic": ["depth"],
    "double-parabolic": ["depth", "delta"],
    "two-well": ["depth_long", "depth_short"],
    "fourier": ["cosines"],
}
_DEPTH = units.Dimension("an energy", "eV", {"ev": 1.0, "kev": 1e3}, "21eV")


def dimension(parameter: str) -> units.Dimension:
    """What a parameter of any built-in model measures."""
    if parameter.startswith(("depth", "cosines")):
        return _DEPTH
    return units.NUMBER if parameter in ("delta", "scale") else units.ATOMIC_LENGTH


@dataclass(frozen=True)
class Data:
    """A file of measurements, and what it leaves out."""

    file: Annotated[
        Path | None, typer.Argument(help="Measured angles: CSV, TSV, whitespace or .xlsx.")
    ] = None
    example: Annotated[
        bool, typer.Option("--example", help="Use five UA9 angles in place of a file.")
    ] = False
    only: Annotated[
        list[str] | None,
        option("--only", "NAME", "Data", "Keep the rows of this plane, material or label."),
    ] = None
    sheet: Annotated[str | None, option("--sheet", "NAME", "Data", "Of a workbook.")] = None
    unit: Annotated[
        list[str] | None,
        option("--unit", "COLUMN=UNIT", "Data", "For a column with none, as in angle=urad."),
    ] = None
    error: Annotated[
        str | None, option("--error", "ANGLE", "Data", "Of every angle: 0.6urad or 5%.")
    ] = None
    material: Annotated[str | None, option("--material", "NAME", "Data", "C, Si, Ge or W.")] = None
    plane: Annotated[str | None, option("--plane", "HKL", "Data", "Such as 110.")] = None

    def read(self, beam: BeamOptions, bend: BendOptions) -> "Measurements":
        missing: dict[str, Any] = {
            **{f"{n}_gev": getattr(beam, n) for n in ("momentum", "energy", "kinetic", "pv")},
            **{"particle": beam.particle, "charge": beam.charge, "mass_gev": beam.mass},
            **{"radius_m": bend.radius, "length_m": bend.length, "bend_rad": bend.bend},
            **{"error": self.error, "material": self.material, "plane": self.plane},
        }
        if self.example == (self.file is not None):
            raise ValueError("Give either a file of measurements or --example.")
        if self.file is not None:
            given = _assignments("--unit", self.unit)
            data = vrjax.read_measurements(self.file, sheet=self.sheet, units=given, **missing)
        elif any(value is not None for value in [*missing.values(), self.sheet, self.unit]):
            raise ValueError("The example is complete. Leave out the options that fill in a file.")
        else:
            data = vrjax.example_measurements()
        return data[np.any([_matches(data, name) for name in self.only], 0)] if self.only else data


@dataclass(frozen=True)
class ModelOptions:
    """A potential, and which of its parameters to fit."""

    model: Annotated[
        str | None,
        option("--model", "NAME", "Model", f"{', '.join([*MODELS, *SHAPES])}. Default: lobato."),
    ] = None
    free: Annotated[
        list[str] | None,
        option("--free", "NAMES", "Model", "What to fit, such as u or depth,delta; or none."),
    ] = None
    assigned: Annotated[
        list[str] | None,
        option("--set", "NAME=VALUE", "Model", "A parameter's fixed or starting value."),
    ] = None
    u: Annotated[str | None, option("--u", "LENGTH", "Model", "Short for --set u=….")] = None
    period: Annotated[
        str | None, option("--period", "LENGTH", "Model", "In Å. Default: that of the planes.")
    ] = None
    temperature: Annotated[
        str | None, option("--temperature", "KELVIN", "Model", "Sets u; 300K by default.")
    ] = None
    harmonics: Annotated[
        int | None, option("--harmonics", "N", "Model", "For fourier. Default: 12.")
    ] = None
    smoothness: Annotated[
        float | None, option("--smoothness", "S", "Model", "Strength of its prior. Default: 1.")
    ] = None
    potential: Annotated[
        Path | None,
        option("--potential", "FILE", "Model", "A tabulated potential, whose scale is fitted."),
    ] = None

    @property
    def name(self) -> str:
        if self.potential is not None:
            if self.model is not None:
                raise ValueError("Give --model or --potential, not both.")
            return self.potential.name
        typed = re.sub(r"[\s_]+", "-", (self.model or MODELS[0]).strip().lower())
        try:
            return typed if typed in SHAPES else model_name(typed)
        except ValueError:
            choices = ", ".join([*MODELS, *SHAPES])
            raise ValueError(f"Unknown model {self.model!r}. Choose from {choices}.") from None

    @property
    def is_atomic(self) -> bool:
        return self.potential is None and self.name in MODELS

    def given(self) -> dict[str, float]:
        """The values that the options give to parameters."""
        texts = _assignments("--set", self.assigned)
        texts |= {name: text for name in ("u", "period") if (text := getattr(self, name))}
        values = {name: read(name, text, dimension(name)) for name, text in texts.items()}
        if self.temperature is not None:
            values["temperature_k"] = read("--temperature", self.temperature, units.TEMPERATURE)
        return values

    def free_names(self, default: list[str]) -> list[str]:
        if self.free is None:
            return default
        return [name for name in dict.fromkeys(_words(self.free)) if name != "none"]

    def fit(self, data: "Measurements") -> "FitResult":
        from vrjax.fitting.angles import studies

        name, given = self.name, self.given()
        series = {k: v for k in ("harmonics", "smoothness") if (v := getattr(self, k)) is not None}
        if series and name != "fourier":
            raise ValueError("--harmonics and --smoothness belong to --model fourier.")
        if self.is_atomic:
            _check_names(name, given, [*studies.CRYSTAL_PARAMETERS, "temperature_k"])
            return studies.fit_crystal(data, name, self.free_names(["u"]), given)
        if self.potential is not None:
            table = vrjax.read_potential(self.potential)
            return self._fit(lambda scale: _scaled(table, scale), {"scale": 1.0}, ["scale"], data)
        period = _period(data, given)
        if name == "fourier":
            _check_names(name, given, ["period"])
            if self.free_names(SHAPES[name]) != SHAPES[name]:
                raise ValueError("--model fourier always fits its cosines. Leave out --free.")
            return vrjax.fit_fourier(data, period, **series)
        return self._fit(*studies.model_start(name, data, period), SHAPES[name], data)

    def _fit(
        self, build: Callable[..., Any], values: dict[str, float], usual: list[str], data: Any
    ) -> "FitResult":
        from vrjax.fitting.angles.studies import with_fixed

        free, given = self.free_names(usual), self.given()
        if "width_long" in values:
            given.pop("period", None)  # It has set the two widths.
        _check_names(self.name, [*free, *given], values)
        values = values | given
        initial = {name: values.pop(name) for name in free}
        return vrjax.fit(with_fixed(build, **values), initial, data)


@dataclass(frozen=True)
class Plan:
    """Candidate settings for the next measurement."""

    plan: Annotated[
        str | None,
        option("--plan", "PARAMETER", "Planning", "Rank settings by how they shrink its error."),
    ] = None
    plan_pv: Annotated[
        str | None, option("--plan-pv", "LIST", "Planning", "Default: the beams measured.")
    ] = None
    plan_radius: Annotated[
        str | None, option("--plan-radius", "LIST", "Planning", "Such as 1m,2m,5m.")
    ] = None
    plan_charge: Annotated[
        str | None, option("--plan-charge", "LIST", "Planning", "Default: both signs.")
    ] = None

    def candidates(
        self, data: "Measurements", material: str | None = None, well: tuple[float, float] = (0, 0)
    ) -> dict[str, Any]:
        """Every combination of the lists. The default radii stop at the theory's largest.

        That depends on the `material`, and on the period and the depth of its `well`.
        """
        from vrjax.reflection.beam import radius_at_force
        from vrjax.reflection.validity import largest_radius, scattering_factor

        if self.plan is None:
            if self.plan_pv or self.plan_radius or self.plan_charge:
                raise ValueError("The planning options need --plan PARAMETER.")
            return {}
        pv = _list("--plan-pv", self.plan_pv, units.ENERGY) or np.unique(data.pv_gev)
        charge = _list("--plan-charge", self.plan_charge, units.NUMBER, read)
        charge = charge or np.unique([data.charge, -data.charge])
        pv_gev, charges = np.reshape(pv, (-1, 1, 1)), np.reshape(charge, (-1, 1))
        radius = _list("--plan-radius", self.plan_radius, units.LENGTH)
        if not radius:
            forces = abs(charges) * np.geomspace(0.5, 500, 31)
            factors = np.array([[scattering_factor(material, q, *well)] for q in charge])
            radius = np.minimum(radius_at_force(pv_gev, forces), largest_radius(pv_gev, factors))
        grid = np.stack(np.broadcast_arrays(pv_gev, radius, charges)).reshape(3, -1)
        return dict(zip(("pv_gev", "radius_m", "charge"), np.unique(grid, axis=1), strict=True))


def _scaled(table: Any, scale: Any) -> Any:
    from vrjax.potentials.base import parameter, with_charge

    return with_charge(table, parameter("scale", scale))


def _period(data: "Measurements", given: dict[str, float]) -> float:
    if "period" in given:
        return given["period"]
    if "width_long" in given and "width_short" in given:
        return given["width_long"] + given["width_short"]
    if data.material is None or data.plane is None:
        raise ValueError("The model needs a period. Give --period, or --material and --plane.")
    crystals = sorted(set(zip(data.material, data.plane, strict=True)))
    if len(crystals) > 1:
        names = " and ".join(f"{material}({plane})" for material, plane in crystals)
        raise ValueError(f"The model has one period, but the rows mix {names}. Choose with --only.")
    return float(vrjax.planar_potential(*crystals[0]).period)


def _matches(data: "Measurements", name: str) -> Any:
    spellings: dict[str, Any] = {"label": str, "plane": plane_name, "material": material_symbol}
    for column, spelling in spellings.items():
        try:
            rows = np.asarray(getattr(data, column) == spelling(name))
        except ValueError:
            continue
        if rows.any():
            return rows
    raise ValueError(f"--only {name}: no row has that label, plane or material.")


def _check_names(model: str, names: Iterable[str], known: Iterable[str]) -> None:
    for name in sorted(set(names) - set(known)):
        raise ValueError(f"{model} has no parameter {name!r}. Choose from {', '.join(known)}.")


def _words(texts: list[str]) -> list[str]:
    return [word.lower().replace("-", "_") for word in re.findall(r"[^,\s]+", ",".join(texts))]


def _assignments(name: str, texts: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    for key, _, value in pairs:
        if not (key.strip() and value.strip()):
            raise ValueError(f"{name} takes NAME=VALUE, got {key!r}.")
    return {key.strip().replace("-", "_"): value.strip() for key, _, value in pairs}


def _list(name: str, text: str | None, kind: units.Dimension, parse: Any = read_positive) -> Any:
    return [] if text is None else [parse(name, part, kind) for part in text.split(",")]
