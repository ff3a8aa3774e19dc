"""Ready-made fits: real crystals, the atomic models side by side, and a free-form potential."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from vrjax.fitting.angles.family import Build
from vrjax.fitting.angles.fit import fit
from vrjax.fitting.angles.measurements import Measurements
from vrjax.fitting.angles.result import FitResult
from vrjax.potentials.base import Potential, parameter
from vrjax.potentials.crystals import planar_potential
from vrjax.potentials.fourier import FourierPotential
from vrjax.potentials.models import DoubleParabolic, Parabolic, TwoWell
from vrjax.potentials.names import MODELS
from vrjax.reflection.beam import centrifugal_force

CRYSTAL_PARAMETERS = ("u", "screening_radius", "lattice_constant")
MAX_HARMONICS = 64


def compare_models(
    measurements: Measurements, *, free: Iterable[str] = (), **fixed: float
) -> dict[str, FitResult]:
    """The same data against each atomic model, best χ² first.

    By default nothing is fitted. `free=["u"]` fits u in each model. Other keywords, such as
    `temperature_k`, go to `planar_potential`. "doyle-turner" is left out for tungsten, for which
    it has no coefficients.
    """
    if measurements.error_rad is None:
        raise ValueError("Comparing χ² needs errors, and the measurements have none.")
    free = [free] if isinstance(free, str) else list(free)
    has_tungsten = measurements.material is not None and "W" in measurements.material
    results = {
        model: fit_crystal(measurements, model, free, fixed)
        for model in MODELS
        if not (has_tungsten and model == "doyle-turner")
    }
    return dict(sorted(results.items(), key=lambda item: item[1].chi2))


def fit_crystal(
    measurements: Measurements, model: str, free: list[str], given: Mapping[str, float]
) -> FitResult:
    """Fit each row's real crystal. `given` holds fixed values, and starts for the free ones."""
    if measurements.material is None or measurements.plane is None:
        raise ValueError("An atomic model needs the material and the plane of each measurement.")
    for name in free:
        if name not in CRYSTAL_PARAMETERS:
            choices = ", ".join(CRYSTAL_PARAMETERS)
            raise ValueError(f"A real crystal has no parameter {name!r}. Choose from {choices}.")
    materials = np.unique(measurements.material)
    if free and materials.size > 1:
        raise ValueError(
            f"{free[0]} differs between {' and '.join(materials)}. Fit one material at a time."
        )
    if "screening_radius" in free and not model.startswith("moliere"):
        raise ValueError(f"Only the Molière models have a screening radius, and {model} has none.")
    crystal: Any = planar_potential(materials[0], measurements.plane[0], model=model, **given)
    initial = {
        name: float(getattr(crystal.atom if name == "screening_radius" else crystal, name))
        for name in free
    }
    replaced = [*free, "temperature_k"] if "u" in free else free
    fixed = {name: float(value) for name, value in given.items() if name not in replaced}
    return fit(with_fixed(planar_potential, model=model, **fixed), initial, measurements)


def fit_fourier(
    measurements: Measurements, period: float, *, harmonics: int = 12, smoothness: float = 1.0
) -> FitResult:
    """Fit the `cosines` of a symmetric potential of any shape, with `period` in Å.

    The start is a parabolic well whose depth V₀ suits the angles. Harmonic n has a Gaussian prior
    about zero of width V₀/(smoothness·n²), which is a penalty on ∫V″² dx. The parabola's own
    harmonics are 0.41·V₀/n², so the default leaves room for any shape up to a cusp.
    """
    period = float(parameter("period", period))
    smoothness = float(parameter("smoothness", smoothness))
    if not isinstance(harmonics, int | np.integer) or not 1 <= harmonics <= MAX_HARMONICS:
        raise ValueError(f"harmonics must be from 1 to {MAX_HARMONICS}, got {harmonics!r}.")
    n = np.arange(1, harmonics + 1)
    envelope = parabolic_depth(measurements, period) / n**2
    build = with_fixed(FourierPotential, period=period)
    cosines = 4 / np.pi**2 * envelope
    # Far from the solution, high harmonics make ripples that trap the fit in a local minimum.
    # So a first pass holds them down.
    for freedom in (np.maximum(np.exp(-((n / 4) ** 2)), 1e-3), 1):
        widths = freedom * envelope / smoothness
        result = fit(build, {"cosines": cosines}, measurements, priors={"cosines": (0, widths)})
        cosines = result.parameters["cosines"]
    if np.ptp(np.sign(measurements.charge)):
        return result
    one_sign = "All the charges have one sign. The shape is far better determined with both."
    return dataclasses.replace(result, warnings=[*result.warnings, one_sign])


def model_start(name: str, measurements: Measurements, period: float) -> tuple[Build, Any]:
    """One of the model potentials, and values of all its parameters that suit these angles."""
    depth = parabolic_depth(measurements, float(parameter("period", period)))
    if name == "parabolic":
        return Parabolic, {"depth": depth, "period": period}
    if name == "double-parabolic":
        return DoubleParabolic, {"depth": depth, "period": period, "delta": 0.05}
    widths = {"width_long": 3 * period / 4, "width_short": period / 4}
    # Depths in the ratio of the widths would be a saddle: there the two act on the angle alike.
    return TwoWell, {"depth_long": depth, "depth_short": depth / 4} | widths


def parabolic_depth(measurements: Measurements, period: float) -> float:
    """Roughly the depth in eV of the parabolic well that gives these angles: a start for a fit."""
    pv_gev = measurements.pv_gev / abs(measurements.charge)
    force = np.asarray(centrifugal_force(pv_gev, measurements.radius_m), dtype=float)
    reduced = abs(measurements.angle_rad) * np.sqrt(1e9 * pv_gev / 8)
    # To first order in the force, G = (π/4)·√V₀·(1 − F·d/2V₀) for a positive charge.
    straight = 2 * reduced / np.pi
    return float(np.median((straight + np.sqrt(straight**2 + force * period / 2)) ** 2))


@functools.lru_cache(maxsize=64)
def with_fixed(build: Callable[..., Potential], **fixed: Any) -> Build:
    """`build` with some arguments fixed. Equal requests get one object, and so one compilation."""
    return functools.partial(build, **fixed)
