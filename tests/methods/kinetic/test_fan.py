import jax
import numpy as np

import vrjax
from experiments.fitting.telescope import PROTONS
from vrjax.beams.tracker import cross_lattice
from vrjax.methods.kinetic.course import lay_course
from vrjax.methods.kinetic.fan import cross_fan
from vrjax.methods.kinetic.grid import choose_grid
from vrjax.setup.crystal import changed


def test_beams_that_step_late_or_never_agree_with_tracking():
    crystal = vrjax.BentCrystal(
        "Si", "110", length_m=1.5e-4, bend_rad=60e-6, curvature_profile=(0.4, -0.3)
    )
    entries, width, edges = np.array([-5, 0.2, 1.5, 4.8, 12]), 0.25, np.linspace(-9, 4, 53)
    grid = choose_grid([crystal.lattice], 1.0, 1)

    @jax.jit
    def solved():
        course = lay_course([crystal], PROTONS)
        stage = jax.tree.map(lambda x: x[0], course.stages)
        return cross_fan(grid, stage, entries, width).below(edges), course.unit_rad

    below, unit = jax.device_get(solved())
    offsets = np.random.default_rng(0).normal(0, width, (entries.size, 20_000))
    turned = changed(crystal, entry_angle_rad=unit * (entries[:, None] + offsets))
    exits = cross_lattice(jax.random.key(0), turned, PROTONS).deflection_rad / unit - offsets
    np.testing.assert_allclose(below, np.mean(np.asarray(exits)[..., None] < edges, 1), atol=0.02)
