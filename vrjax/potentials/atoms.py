"""Models of one screened atom, whose potential for a unit charge is Z·e²·g(r)/r."""

import abc
import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc
from jax.typing import ArrayLike

from vrjax.numerics.arguments import NON_NEGATIVE, as_float, checked
from vrjax.physics.constants import BOHR_RADIUS
from vrjax.potentials import coefficients, plane_sums
from vrjax.potentials.base import parameter
from vrjax.potentials.lattices import ELEMENTS
from vrjax.potentials.names import material_symbol, model_name


class Atom(eqx.Module):
    """An atom as a sum of a few terms with coefficients `a` and `b`."""

    atomic_number: int = eqx.field(static=True)
    a: Any
    b: Any

    @abc.abstractmethod
    def screening(self, r: Array) -> Array:
        """g at the distance `r` in Å."""

    @abc.abstractmethod
    def form_factor(self, s: Array) -> Array:
        """The electron scattering factor f_e in Å, at s = sin θ/λ > 0 in 1/Å."""

    @abc.abstractmethod
    def plane_sum(self, t: Array, period: Array) -> Array:
        """Σ f_e(n/(2·period))·cos(2πn·t) over all n ≥ 1, for 0 ≤ t ≤ 1/2."""

    def _terms(self, like: Array) -> tuple[Array, Array]:
        """`a` and `b` along a new first axis, to broadcast against `like`."""
        shape = (-1,) + (1,) * like.ndim
        return as_float(self.a).reshape(shape), as_float(self.b).reshape(shape)


class Lobato(Atom):
    """f_e = Σ a·(2 + 4b·s²)/(1 + 4b·s²)²: an electron density made of exponentials."""

    def screening(self, r: Array) -> Array:
        a, b = self._terms(r)
        electrons = 2 * jnp.pi**2 * BOHR_RADIUS * a / b
        depth = 2 * jnp.pi * r[None] / jnp.sqrt(b)
        return jnp.sum(electrons * (1 + depth / 2) * jnp.exp(-depth), 0) / self.atomic_number

    def form_factor(self, s: Array) -> Array:
        a, b = self._terms(s)
        lorentzian = 1 / (1 + 4 * b * s[None] ** 2)
        return jnp.sum(a * lorentzian * (1 + lorentzian), 0)

    def plane_sum(self, t: Array, period: Array) -> Array:
        a = as_float(self.a)
        return plane_sums.lorentzians(t, 2 * jnp.pi * period / jnp.sqrt(as_float(self.b)), a, a)


class DoyleTurner(Atom):
    """f_e = Σ a·exp(−b·s²). It has no Coulomb singularity: g(0) = 0."""

    def screening(self, r: Array) -> Array:
        a, b = self._terms(r)
        gaussians = jnp.sum(a / b**1.5 * jnp.exp(-((2 * jnp.pi * r[None]) ** 2) / b), 0)
        return 16 * jnp.pi**2.5 * BOHR_RADIUS * r * gaussians / self.atomic_number

    def form_factor(self, s: Array) -> Array:
        a, b = self._terms(s)
        return jnp.sum(a * jnp.exp(-b * s[None] ** 2), 0)

    def plane_sum(self, t: Array, period: Array) -> Array:
        a, b = self._terms(t)
        return jnp.sum(a * plane_sums.gaussian(t[None], jnp.sqrt(b) / (2 * jnp.pi * period)), 0)


class DoyleTurnerXray(Atom):
    """f_e = Σ a·(1 − exp(−b·s²))/(8π²·a_B·s²). Z − Σa electrons sit on the nucleus: g(0) < 1."""

    def screening(self, r: Array) -> Array:
        a, b = self._terms(r)
        return jnp.sum(a * erfc(2 * jnp.pi * r[None] / jnp.sqrt(b)), 0) / self.atomic_number

    def form_factor(self, s: Array) -> Array:
        a, b = self._terms(s)
        unscreened = jnp.sum(a * -jnp.expm1(-b * s[None] ** 2), 0)
        return unscreened / (8 * jnp.pi**2 * BOHR_RADIUS * s**2)

    def plane_sum(self, t: Array, period: Array) -> Array:
        a, b = self._terms(t)
        terms = plane_sums.screened_coulomb(t[None], jnp.sqrt(b) / (2 * jnp.pi * period))
        return 2 * period**2 / BOHR_RADIUS * jnp.sum(a * terms, 0)


class Moliere(Atom):
    """g = Σ a·exp(−b·r/screening_radius), a fit to the Thomas–Fermi atom."""

    screening_radius: Any

    def screening(self, r: Array) -> Array:
        a, b = self._terms(r)
        return jnp.sum(a * jnp.exp(-b * r[None] / as_float(self.screening_radius)), 0)

    def form_factor(self, s: Array) -> Array:
        a, b = self._terms(s)
        terms = a / ((4 * jnp.pi * s[None]) ** 2 + (b / as_float(self.screening_radius)) ** 2)
        return 2 * self.atomic_number / BOHR_RADIUS * jnp.sum(terms, 0)

    def plane_sum(self, t: Array, period: Array) -> Array:
        decay = as_float(self.b / self.screening_radius)
        weights = 2 * self.atomic_number / BOHR_RADIUS * as_float(self.a) / decay**2
        return plane_sums.lorentzians(t, decay * period, weights, jnp.zeros_like(weights))


_TABULATED: dict[str, tuple[Any, dict[str, Any]]] = {
    "lobato": (Lobato, coefficients.LOBATO),
    "doyle-turner": (DoyleTurner, coefficients.DOYLE_TURNER),
    "doyle-turner-xray": (DoyleTurnerXray, coefficients.DOYLE_TURNER_XRAY),
}


def atom_model(material: str, model: str, screening_radius: ArrayLike | None = None) -> Atom:
    """The atom of `material` in `model`, both as `names` spells them."""
    z = ELEMENTS[material].atomic_number
    if model not in _TABULATED:
        if screening_radius is None:
            screening = z ** (2 / 3) + (model == "moliere-modified")
            screening_radius = 0.885 * BOHR_RADIUS / math.sqrt(screening)
        alpha, beta = np.array(coefficients.MOLIERE)
        return Moliere(z, alpha, beta, parameter("screening_radius", screening_radius))
    if screening_radius is not None:
        raise ValueError(
            f"The model {model!r} has no screening_radius. Leave it out, or use model 'moliere'."
        )
    kind, table = _TABULATED[model]
    if material not in table:
        raise ValueError(
            f"The model {model!r} has no coefficients for {material}. "
            "Use 'lobato', 'doyle-turner-xray', 'moliere' or 'moliere-modified'."
        )
    return kind(z, *np.array(table[material]))


def screening_function(
    material: str,
    r: ArrayLike,
    *,
    model: str = "lobato",
    screening_radius: ArrayLike | None = None,
) -> Array:
    """g(r): the share of the nuclear potential Z·e²/r that is left at `r` ≥ 0 in Å.

    `model` and `screening_radius` are those of `planar_potential`. g(0) is 1, except in the
    Doyle–Turner fits: 0 for "doyle-turner", and a little under 1 for "doyle-turner-xray".
    """
    atom = atom_model(material_symbol(material), model_name(model), screening_radius)
    return atom.screening(as_float(checked("r", r, NON_NEGATIVE)))
