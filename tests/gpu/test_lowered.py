"""The programs that a GPU would get, run on the CPU."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import export

import vrjax
from vrjax.numerics import schedule
from vrjax.potentials.crystals import CrystalSeries

REFERENCE = Path(__file__).parents[1] / "reference"
SILICON = vrjax.planar_potential("Si", "110")


def lowered_for_cuda(function, *like):
    """`function` for the shapes of `like`. It must need no host, and round no product to TF32."""
    leaves, structure = jax.tree.flatten(like)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*structure.unflatten(leaves))))
    anywhere = [export.DisabledSafetyCheck.platform()]
    program = export.export(flat, platforms=["cuda"], disabled_checks=anywhere)(*leaves)
    text = program.mlir_module()
    assert not re.search(r"stablehlo\.(custom_call|send|recv|infeed|outfeed)", text)
    assert all("HIGHEST" in line for line in re.findall(r"stablehlo\.dot_general.*", text))
    call = jax.jit(program.call)
    return lambda *arguments: call(*jax.tree.leaves(arguments))


def in_one_length(crystal):
    """The same V as a series that all the reference crystals share a compilation with."""
    return CrystalSeries(crystal.period, np.pad(crystal.cosines, (0, 96 - crystal.harmonics)))


def test_the_gpus_schedule_is_the_one_that_runs():
    def lengths(x):
        chunk = schedule.in_chunks(lambda part: part + part.size, x, cpu=2, gpu=4, alike=x / 8)
        skipped = schedule.skip_unless(x[0] < 0, lambda: 1, lambda: 0)
        return chunk - x, skipped, schedule.repeat_while(lambda n: n < 3, lambda n: n + 1, 0, gpu=5)

    x = jnp.arange(8.0)[::-1]
    on_cpu, on_gpu = jax.jit(lengths)(x), lowered_for_cuda(lengths, x)(x)
    assert [np.unique(y).tolist() for y in on_cpu] == [[2], [0], [3]]
    assert [np.unique(y).tolist() for y in on_gpu] == [[4], [1], [5]]


def test_reference_values_and_slopes_of_the_kernel_and_the_table():
    def curves(potential, force):
        # At pv = 10 GeV the force is 1/R.
        slope = vrjax.curvature_slope(potential, 10.0, 1 / force) / np.sqrt(8e-10)
        tabulated = vrjax.reduced_angle(vrjax.tabulate(potential), force)
        return vrjax.reduced_angle(potential, force), slope, tabulated

    program = lowered_for_cuda(curves, in_one_length(SILICON), np.zeros(32))
    reference = pd.read_csv(REFERENCE / "reduced_angle.csv")
    for (material, plane, charge, model), rows in reference.groupby(list(reference)[:4]):
        crystal = vrjax.planar_potential(material, str(plane), charge=charge, model=model)
        found = np.array(program(in_one_length(crystal), np.pad(rows.force, (0, 32 - len(rows)))))
        straight, (value, slope, tabulated) = found[0, -1], found[:, : len(rows)]
        np.testing.assert_allclose(value, rows.reduced_angle, 0, 1e-9 * straight)
        np.testing.assert_allclose(tabulated, rows.reduced_angle, 0, 1e-8 * straight)
        np.testing.assert_allclose(slope[rows.slope.notna()], rows.slope.dropna(), rtol=1e-6)


def test_first_derivatives_are_the_cpus():
    @jax.grad
    def gradient(arguments):
        return 1e6 * vrjax.mean_angle(*arguments).sum()

    beam = np.linspace(100, 400, 40), np.geomspace(0.1, 1e4, 40)
    twins = vrjax.planar_potential("Si", "111")
    on_gpu, on_cpu = lowered_for_cuda(gradient, (twins, *beam)), jax.jit(gradient)
    for charge in (1, -1):
        arguments = vrjax.planar_potential("Si", "111", charge=charge), *beam
        pairs = zip(on_gpu(arguments), jax.tree.leaves(on_cpu(arguments)), strict=True)
        for found, expected in pairs:
            np.testing.assert_allclose(found, expected, 1e-8, 1e-10 * abs(expected).max())


def test_a_crystal_at_rest_has_the_cpus_potential():
    crystal, x = vrjax.planar_potential("Ge", "111", u=0), np.linspace(0, 4, 50)
    [found] = lowered_for_cuda(lambda x: crystal(x), x)(x)
    np.testing.assert_allclose(found, jax.jit(lambda x: crystal(x))(x), rtol=0, atol=1e-11)


def test_reference_spreads():
    program = lowered_for_cuda(vrjax.angle_spread, in_one_length(SILICON), 1.0, 1.0)
    for row in pd.read_csv(REFERENCE / "angle_spread.csv").itertuples():
        crystal = in_one_length(vrjax.planar_potential("Si", row.plane, charge=row.charge))
        [found] = program(crystal, float(row.pv_gev), float(row.radius_m))
        assert found == pytest.approx(row.spread_rad, rel=1e-6)


def test_tracking_gives_the_cpus_particles():
    def track(entry):
        key = jax.random.key(0)
        return vrjax.track_beam(key, SILICON, 400.0, 10.0, 2e-5, entry, mass_gev=0.938)

    entry = np.linspace(-2e-5, 2e-5, 64)
    found, expected = lowered_for_cuda(track, entry)(entry)[0], track(entry).deflection_rad
    assert np.median(abs(found - expected)) < 1e-4 * expected.std()


@pytest.mark.slow
def test_beams_side_by_side_are_the_cpus_beams():
    beam = vrjax.Beam(momentum_gev=400, divergence_rad=2e-6)

    def solve(lengths):
        crystals = vrjax.BentCrystal(
            "Si", "110", length_m=lengths, radius_m=3, entry_angle_rad=8e-6
        )
        found = vrjax.simulate(crystals, beam, np.linspace(-9e-5, 3e-5, 13), capacity=1)
        return found.probability, found.channeled

    lengths = np.array([2e-5, 3e-4])  # The first ends a leg before the second.
    for found, expected in zip(
        lowered_for_cuda(solve, lengths)(lengths), solve(lengths), strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_reference_deflections():
    program = lowered_for_cuda(vrjax.deflection, SILICON, 400.0, 10.0, 0.002, *np.zeros((2, 4)))
    for charge, rows in pd.read_csv(REFERENCE / "deflection.csv").groupby("charge"):
        rows = rows.iloc[np.arange(4) % len(rows)]
        entry = rows.entry_angle_rad.to_numpy(), rows.entry_position.to_numpy()
        crystal = vrjax.planar_potential("Si", "110", charge=charge)
        [found] = program(crystal, 400.0, 10.0, 0.002, *entry)
        np.testing.assert_allclose(found, rows.deflection_rad, rtol=0, atol=1e-10)
