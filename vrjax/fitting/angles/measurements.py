"""Measured mean angles, with the beam and the crystal of each."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vrjax.fitting.origin import Origin
from vrjax.numerics.arguments import FINITE, POSITIVE, Rule, checked
from vrjax.potentials.base import CHARGED
from vrjax.potentials.names import material_symbol, plane_name
from vrjax.reflection.beam import RADIUS


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Measurements:
    """A table of measured mean angles. Each column is a read-only NumPy vector, or None.

    A single value stands for every row. Angles are positive against the bend. `error_rad` is one
    standard deviation; without it a fit is unweighted and takes its errors from the scatter.
    `notes` are remarks about the data, which a fit repeats among its warnings. `columns` gives the
    `title`, `unit` and `sign` of the file's column that played each role.

    Indexing selects rows: `measurements[measurements.plane == "110"]`.
    """

    pv_gev: NDArray[np.float64]
    radius_m: NDArray[np.float64]
    angle_rad: NDArray[np.float64]
    error_rad: NDArray[np.float64] | None
    charge: NDArray[np.float64]
    length_m: NDArray[np.float64] | None
    material: NDArray[np.str_] | None
    plane: NDArray[np.str_] | None
    label: NDArray[np.str_] | None
    notes: tuple[str, ...]
    columns: dict[str, Origin]

    def __init__(
        self,
        *,
        pv_gev: ArrayLike,
        radius_m: ArrayLike,
        angle_rad: ArrayLike,
        error_rad: ArrayLike | None = None,
        charge: ArrayLike = 1,
        length_m: ArrayLike | None = None,
        material: ArrayLike | None = None,
        plane: ArrayLike | None = None,
        label: ArrayLike | None = None,
        notes: Sequence[str] = (),
        columns: Mapping[str, Origin] | None = None,
    ) -> None:
        object.__setattr__(self, "columns", dict(columns or {}))
        vectors = {
            "pv_gev": _numbers("pv_gev", pv_gev, POSITIVE),
            "radius_m": _numbers("radius_m", radius_m, RADIUS),
            "angle_rad": _numbers("angle_rad", angle_rad, FINITE),
            "charge": _numbers("charge", charge, CHARGED),
            "error_rad": None,
            "length_m": None if length_m is None else _numbers("length_m", length_m, POSITIVE),
            "material": _names(material, material_symbol),
            "plane": _names(plane, plane_name),
            "label": _names(label, str),
        }
        if error_rad is not None:
            remedy = "For an unweighted fit, pass None."
            vectors["error_rad"] = _numbers("error_rad", error_rad, POSITIVE, remedy)
        rows = _common_length(vectors)
        for name, column in vectors.items():
            filled = None if column is None else np.broadcast_to(column, rows)
            object.__setattr__(self, name, filled)
        object.__setattr__(self, "notes", (notes,) if isinstance(notes, str) else tuple(notes))

    def __len__(self) -> int:
        return len(self.angle_rad)

    def __getitem__(self, rows: Any) -> Self:
        selected: dict[str, Any] = {
            name: column[rows]
            for name, column in vars(self).items()
            if isinstance(column, np.ndarray)
        }
        return type(self)(**selected, notes=self.notes, columns=self.columns)


def row_crystals(data: Measurements) -> list[tuple[str | None, str | None]]:
    """The material and the plane of each row."""
    names = [[None] * len(data) if x is None else x.tolist() for x in (data.material, data.plane)]
    return list(zip(*names, strict=True))


def _numbers(name: str, values: ArrayLike, rule: Rule, remedy: str = "") -> NDArray[np.float64]:
    return checked(name, np.asarray(values), rule, remedy)


def _names(values: ArrayLike | None, spelling: Callable[[Any], str]) -> NDArray[np.str_] | None:
    return None if values is None else np.vectorize(spelling, [str])(np.asarray(values, object))


def _common_length(columns: dict[str, Any]) -> int:
    shapes = {name: column.shape for name, column in columns.items() if np.ndim(column)}
    distinct = set(shapes.values()) or {(1,)}
    shape = distinct.pop()
    if distinct or len(shape) > 1:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"Give single values, or vectors of one length. The shapes are: {found}.")
    if shape[0] == 0:
        raise ValueError("There are no measurements. Give at least one row.")
    return shape[0]
