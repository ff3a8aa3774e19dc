"""What a telescope makes of a crystal's response.

A particle enters at θ, drawn from the beam's profile, and meets the planes at θ − offset − η, where
η is the spread of their orientation. The telescope reads the entry angle θ + ε₁ and the exit angle
with an error ε₂, so it reads the deflection with the error ε₁ + ε₂. All three are products in the
Fourier transform over entry angle and deflection. They are Gaussian, but for the *tails*: a share
of each arm's readings has a further error of the density ∫ √s·exp(−√s·|ε|/σ) ds/2σ, over s from 0
to 1, where σ is that arm's resolution. It falls as 1/ε³, as single scattering does.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.fft import next_fast_len

from vrjax.fitting.beam_test.counts import Counts, Floats, centres
from vrjax.fitting.beam_test.response import KNOT_WIDTH, STEP, Response
from vrjax.numerics.programs import program

_MOST_POINTS = 6_000_000
_DECONVOLUTIONS = 30
# No bin is taken to be less likely than this share of its column: the solver cannot tell.
_LEAST_SHARE = 1e-8


class Mesh(NamedTuple):
    """Even, periodic grids of both angles, and the sums that turn them into a histogram's bins."""

    entry: Floats
    deflection: Floats
    entry_bins: Floats  # (bin, point)
    deflection_bins: Floats
    measured_profile: Floats | None  # on `entry`; None for deflection alone
    totals: Floats  # of each column
    cell: Any = None  # of each bin, if bins are joined


def make_mesh(counts: Counts, margin: float, divergence: float) -> Mesh:
    """`margin` keeps what is blurred from wrapping round. `divergence` is the most to allow for."""
    edges = np.array([-5, 5]) * divergence if counts.entry is None else counts.entry
    # The moving part of the response is shifted by up to the widest gap between two knots.
    entry, deflection = _grid(edges, margin), _grid(counts.deflection, margin + 8)
    if entry.size * deflection.size > _MOST_POINTS:
        raise ValueError(
            f"The histogram spans {np.ptp(edges):,.0f} by {np.ptp(counts.deflection):,.0f} "
            f"critical angles, which would take over {_MOST_POINTS:,} points to model. Check its "
            "unit, or give a narrower range of entry angles."
        )
    totals, deflection_bins = counts.values.sum(axis=1), _bin_sums(deflection, counts.deflection)
    if counts.entry is None:
        return Mesh(entry, deflection, np.ones((1, entry.size)), deflection_bins, None, totals)
    profile = np.interp(entry, centres(edges), totals / np.diff(edges))
    profile = np.maximum(profile / profile.max(), 1e-4)
    return Mesh(entry, deflection, _bin_sums(entry, edges), deflection_bins, profile, totals)


@program
def linear_counts(
    mesh: Mesh, response: Response, free: dict[str, Any], fixed: dict[str, Any]
) -> tuple[dict[str, Array], Array]:
    """The derivatives of `expected_counts` in the `free` values, and the counts themselves."""

    def twice(free: dict[str, Array]) -> tuple[Array, Array]:
        return (expected_counts(mesh, response, fixed | free),) * 2

    return jax.jacfwd(twice, has_aux=True)(free)


@program
def expected_counts(mesh: Mesh, response: Response, values: dict[str, Any]) -> Array:
    """Each column has its measured total. The widths among the `values` are variances."""
    q = 2 * jnp.pi * jnp.fft.fftfreq(mesh.entry.size, STEP)[:, None]
    k = 2 * jnp.pi * jnp.fft.rfftfreq(mesh.deflection.size, STEP)
    to_the_planes = jnp.asarray(mesh.entry) - values["entry_offset"]
    spectrum = response.at(to_the_planes / values.get("entry_scale", 1.0), k, values)
    if "orientation_spread" in values:
        spread = jnp.exp(-values["orientation_spread"] * q**2 / 2)
        spectrum = jnp.fft.ifft(spread * jnp.fft.fft(spectrum, axis=0), axis=0)

    if mesh.measured_profile is None:
        profile = jnp.exp(-(mesh.entry**2) / 2 / jnp.maximum(values["divergence"], STEP**2 / 4))
    else:
        profile = _deconvolved(mesh.measured_profile, values)
    # The solver's beams have a width of their own, which acts just as ε₁ does.
    both = (q + k[None]) ** 2
    errors = _error("entry", both, values, KNOT_WIDTH**2) * _error("exit", k[None] ** 2, values)
    spectrum = errors * jnp.fft.fft(profile[:, None] * spectrum, axis=0)
    density = jnp.fft.irfft(jnp.fft.ifft(spectrum, axis=0))

    columns = jnp.dot(mesh.entry_bins, density, precision="highest")
    bins = jnp.dot(columns, mesh.deflection_bins.T, precision="highest")
    # Ripples of the grids can take an all but empty bin below zero.
    least = _LEAST_SHARE * abs(bins).sum(axis=1, keepdims=True)
    bins = least + _not_negative(bins, mesh.cell)
    return bins * (mesh.totals / bins.sum(axis=1))[:, None]


def _not_negative(bins: Array, cell: Any) -> Array:
    """Each cell keeps its sum.

    A response that is linear in the phase takes much of the channeled peak below zero. To cut that
    off would add counts to the peak's cell, and so seem to measure the potential.
    """
    cut = jnp.maximum(bins, 0)
    if cell is None:
        return cut
    whole, kept = (jax.ops.segment_sum(x.ravel(), cell, x.size) for x in (bins, cut))
    return cut * (jnp.maximum(whole, 0) / jnp.where(kept > 0, kept, 1))[cell].reshape(bins.shape)


def _error(arm: str, square: Any, values: dict[str, Array], less: float = 0.0) -> Array:
    """The transform of one arm's error, at the `square` of the wave number."""
    variance = values.get(f"{arm}_resolution", 0.0)
    core = jnp.exp(-(variance - less) * square / 2)
    if (share := values.get(f"{arm}_tail_share")) is None:
        return core
    z = variance * square + 1e-30
    return core * (1 - share * z * jnp.log1p(1 / z))


def _deconvolved(measured: Array | Floats, values: dict[str, Array]) -> Array:
    """The beam's true profile, by Richardson and Lucy's iteration, stopped before noise grows."""
    # The transform of diffusion on the grid, which keeps a profile positive at any variance.
    phase = 2 * np.pi * np.fft.rfftfreq(measured.size)
    kernel = _error("entry", 2 * (1 - np.cos(phase)) / STEP**2, values)

    def blurred(profile: Array | Floats) -> Array:
        return jnp.fft.irfft(kernel * jnp.fft.rfft(profile))

    def improved(_: int, profile: Array) -> Array:
        return profile * blurred(measured / blurred(profile))

    return lax.fori_loop(0, _DECONVOLUTIONS, improved, blurred(measured))


def _grid(edges: Floats, margin: float) -> Floats:
    size = 32 * next_fast_len(int((np.ptp(edges) + 2 * margin) / STEP / 32) + 1, real=True)
    return (edges[0] + edges[-1]) / 2 + STEP * (np.arange(size) - (size - 1) / 2)


def _bin_sums(grid: Floats, edges: Floats) -> Floats:
    """The integral over each bin of the periodic function through a grid's values."""
    k = 2 * np.pi * np.fft.rfftfreq(grid.size, STEP)[None]
    width, middle = np.diff(edges)[:, None], centres(edges)[:, None] - grid[0]
    return np.fft.irfft(width / STEP * np.sinc(k * width / (2 * np.pi)) * np.exp(-1j * k * middle))
