import jax
import numpy as np

import vrjax
from experiments.fitting.telescope import PROTONS
from vrjax.beams.tracker import cross_lattice
from vrjax.methods.kinetic.course import lay_course
from vrjax.methods.kinetic.fan import cross_fan
from vrjax.methods.kinetic.grid import choose_grid
from vrjax.setup.crystal import changed

WIDTH = 0.25


@jax.jit
def solved(crystal, entries, edges):
    course = lay_course([crystal], PROTONS)
    stage = jax.tree.map(lambda x: x[0], course.stages)
    grid = choose_grid([crystal.lattice], 1.0, 1)
    return cross_fan(grid, stage, entries, WIDTH).below(edges), course.unit_rad


def test_beams_that_step_late_or_hardly_at_all_agree_with_tracking():
    crystal = vrjax.BentCrystal(
        "Si", "110", length_m=1.5e-4, bend_rad=60e-6, curvature_profile=(0.4, -0.3)
    )
    entries, edges = np.array([-5, 0.2, 1.5, 4.8, 12]), np.linspace(-9, 4, 53)
    below, unit = jax.device_get(solved(crystal, entries, edges))
    offsets = np.random.default_rng(0).normal(0, WIDTH, (entries.size, 20_000))
    turned = changed(crystal, entry_angle_rad=unit * (entries[:, None] + offsets))
    exits = cross_lattice(jax.random.key(0), turned, PROTONS).deflection_rad / unit - offsets
    np.testing.assert_allclose(below, np.mean(np.asarray(exits)[..., None] < edges, 1), atol=0.02)


def test_a_beam_far_from_the_planes_has_both_of_its_tails():
    crystal = vrjax.BentCrystal(
        "Si", "110", length_m=2e-3, bend_rad=145e-6, curvature_profile=(0.0, 0.0)
    )
    entries, edges = np.array([-14.0, -10, -8, 22, 26]), np.linspace(-6.5, 6.5, 53)
    shares = np.diff(solved(crystal, entries, edges)[0])
    np.testing.assert_allclose(shares[:, :12].sum(1), shares[:, -12:].sum(1), rtol=0.25)
