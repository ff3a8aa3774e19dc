import json
import logging
import tracemalloc
from types import SimpleNamespace
from unittest import mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import vrjax
from vrjax.scans.axes import spaced, thinned
from vrjax.scans.grid import default_chunk, plan_grid
from vrjax.scans.recipes import recipe, varied
from vrjax.scans.scan import blocks

SILICON = vrjax.planar_potential("Si", "110")
# G(0), and G and G′ at 4 eV/Å, from tests/reference/reduced_angle.csv.
G0, G4, SLOPE4 = 3.644082370898, 3.064581309605, -0.1393084606217


class Cosine(vrjax.Potential):
    period: float
    depth: float

    def __call__(self, x):
        return self.depth / 2 * jnp.cos(2 * jnp.pi * x / self.period)


def rebuilt(made):
    return getattr(vrjax, made["name"])(**made["arguments"])


def test_values_units_and_limits():
    data = vrjax.scan(SILICON, 400, [0.5, 2.4, 10, 100, np.inf], variables="all").squeeze()
    scale = 2 * np.sqrt(2 / 400e9)
    np.testing.assert_allclose(data.mean_angle[[0, 2, 4]], [0, scale * G4, scale * G0], rtol=1e-8)
    assert data.curvature_slope[2] == pytest.approx(scale * 40 * SLOPE4, rel=1e-6)
    np.testing.assert_allclose(data.k_factor, [0, 0.772, 1.058, 1.177, np.inf], atol=1e-3)
    np.testing.assert_allclose(data.radius_ratio, data.radius_m * 56.222 / 40, rtol=1e-5)
    assert data.theory_applies.values.tolist() == [False, True, True, False, False]
    assert [data[name].units for name in ("mean_angle", "pv_gev", "radius_m")] == [
        "rad",
        "GeV",
        "m",
    ]


def test_any_grid_is_tiled_rightly_by_one_compilation(caplog):
    vrjax.scan(SILICON, 400, 10)
    for rows, columns in [(1, 20_000), (20_000, 1), (3, 8193), (140, 140)]:
        pv, radius = np.geomspace(10, 400, rows), np.geomspace(1, 100, columns)
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            angles = vrjax.scan(SILICON, pv, radius).mean_angle
        assert "Compiling" not in caplog.text
        # χ̄·√pv depends on pv/R alone, so one row holds the whole grid.
        row = vrjax.scan(SILICON, 1, (radius / pv[:, None]).ravel()[::7]).mean_angle[0]
        np.testing.assert_allclose((angles * angles.pv_gev**0.5).values.flat[::7], row, rtol=1e-10)


def test_a_gpu_takes_wide_chunks_but_no_wider_than_the_grid():
    cpu, gpu = SimpleNamespace(platform="cpu"), SimpleNamespace(platform="gpu")
    assert default_chunk("direct", 10**9, [cpu]) == default_chunk("direct", 5, [gpu]) == 2**13
    assert default_chunk("direct", 10**9, [gpu]) == 2**20
    assert default_chunk("table", 4 * 10**6, [gpu] * 4) == 2**20


def test_the_next_block_is_started_before_one_is_handed_over():
    grid = plan_grid(SILICON, 400, np.linspace(1, 9, 3 * 2**13))
    with mock.patch("vrjax.scans.scan._start", return_value=jnp.ones(2**13)) as start:
        assert [start.call_count for _ in blocks(grid)] == [2, 3, 3]


def test_a_large_grid_takes_the_table_and_agrees_with_the_kernel():
    pv, radius = np.geomspace(1, 7000, 700), np.linspace(0.1, 100, 500)
    large, small = vrjax.scan(SILICON, pv, radius), vrjax.scan(SILICON, pv[::9], radius[::7])
    assert (large.method, small.method) == ("table", "direct")
    # Subtraction keeps the points that both grids have.
    error = (large.mean_angle - small.mean_angle) / (2e-9 / small.pv_gev) ** 0.5 / 2
    assert error.shape == small.mean_angle.shape
    assert 0 < abs(error).max() < 1e-8 * G0


def test_float64_whatever_the_caller_uses():
    with jax.enable_x64(False):
        for block in blocks(plan_grid(SILICON, 400, 10)):
            assert jnp.zeros(1).dtype == np.float32
            assert block.values["mean_angle"] == pytest.approx(2 * (2 / 400e9) ** 0.5 * G4, 1e-9, 0)


def test_parameters_are_dimensions_and_the_attributes_redo_the_scan():
    parameters = {"temperature_k": [300, 400], "charge": [1, -1, 2]}
    data = vrjax.scan(SILICON, [100, 400], [5, 10], parameters=parameters)
    assert data.mean_angle.dims == ("temperature_k", "charge", "pv_gev", "radius_m")
    hot = vrjax.planar_potential("Si", "110", charge=-1, temperature_k=400)
    np.testing.assert_array_equal(
        data.mean_angle.sel(temperature_k=400, charge=-1),
        vrjax.scan(hot, [100, 400], [5, 10]).mean_angle,
    )
    again = vrjax.scan(
        rebuilt(json.loads(data.potential)),
        data.pv_gev,
        data.radius_m,
        parameters={name: data[name] for name in data.mean_angle.dims[:-2]},
        method=data.method,
    )
    xarray.testing.assert_identical(again, data)


@pytest.mark.parametrize(
    "potential",
    [
        vrjax.planar_potential("W", "111", model="moliere", screening_radius=0.1, u=0, charge=-2),
        vrjax.planar_potential("Ge", "100", lattice_constant=5.7, temperature_k=77),
        vrjax.FourierPotential(2.0, [5.0], [0.0, 1.0]),
        vrjax.TwoWell(20, 10, 2.3, 0.8, charge=-1),
        vrjax.PiecewisePotential(1.92, [0.0], [21.0], [[-21.0]]),
    ],
)
def test_a_recipe_rebuilds_its_potential(potential):
    assert eqx.tree_equal(rebuilt(json.loads(json.dumps(recipe(potential)))), potential)


def test_varying_keeps_all_else():
    changed = eqx.tree_at(lambda crystal: crystal.atom.a, SILICON, 2 * SILICON.atom.a)
    np.testing.assert_array_equal(varied(changed, {"u": 0.1}).atom.a, changed.atom.a)
    assert "atom" in recipe(changed)["arguments"]
    assert varied(vrjax.Parabolic(20, 2, charge=3), {"charge": -1}).charge == -1
    assert varied(Cosine(2.0, 20.0), {"depth": 10.0, "charge": -3})(0.0) == -15


@pytest.mark.parametrize("long_axis", ["pv_gev", "radius_m"])
def test_a_billion_values_on_one_axis_take_no_memory(long_axis):
    axes = {"pv_gev": 400, "radius_m": 10} | {long_axis: spaced(1, 1000, 10**9, log=True)}
    vrjax.scan(SILICON, 400, 10)
    tracemalloc.start()
    block = next(blocks(plan_grid(SILICON, **axes, method="direct")))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert block.values["mean_angle"].min() > 0
    assert peak < 10**7


@given(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3), st.integers(2, 50), st.booleans())
def test_spaced_is_numpys(start, stop, count, log):
    axis = spaced(start, stop, count, log=log)
    expected = (np.geomspace if log else np.linspace)(start, stop, count)
    np.testing.assert_allclose(axis[:], expected, rtol=1e-13)
    assert thinned(axis, 2).tolist() == [start, stop]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pv_gev": [400, np.nan]}, "pv_gev must be positive and finite, got nan"),
        ({"radius_m": [10, 0]}, "radius_m must be positive, got 0"),
        ({"radius_m": np.ones((2, 2))}, "flat"),
        ({"radius_m": []}, "non-empty"),
        ({"variables": ["slope"]}, "Unknown variable 'slope'"),
        ({"method": "fast"}, "method must be"),
        ({"chunk_points": 0}, "chunk_points"),
        ({"parameters": {"depth": [1]}}, "no parameter 'depth'"),
        ({"parameters": {"charge": [-1, 0, 1]}}, "neutral"),
        ({"parameters": {"u": [0.1], "temperature_k": [77]}}, "Both u and temperature_k"),
        ({"pv_gev": spaced(1, 2, 10**6), "radius_m": spaced(1, 2, 10**6)}, "the limit is"),
        ({"potential": "Si"}, "must be a vrjax.Potential"),
    ],
)
def test_bad_arguments(change, words):
    with pytest.raises(ValueError, match=words):
        vrjax.scan(**{"potential": SILICON, "pv_gev": 400, "radius_m": 10} | change)


def test_a_grid_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("vrjax.scans.layout._memory_bytes", lambda: 10**9)
    with pytest.raises(ValueError, match="write_scan"):
        vrjax.scan(SILICON, spaced(1, 2, 10**5), spaced(1, 2, 10**4))
