"""`track` on a GPU: with faces, an uneven bend and a momentum for each particle."""

from collections.abc import Iterator
from typing import Any

import jax

import vrjax
from experiments.gpu.programs import Budget, Program, points


def programs() -> Iterator[Program]:
    shape = {"length_m": 2e-3, "radius_m": 10.0, "width_m": 2e-3, "height_m": 0.05}
    crystal = vrjax.BentCrystal("Si", "110", **shape, curvature_profile=(0.1, -0.2))
    given = crystal, vrjax.Beam(momentum_gev=400.0)

    def track(crystal: Any, beam: Any, *coordinates: Any) -> Any:
        return vrjax.track(jax.random.key(0), crystal, beam, vrjax.Particles(*coordinates))

    few = "`track`, 10³ particles"
    yield Program(few, track, (*given, *[points(10**3)] * 5), Budget(decisions=4))
    many = Budget(decisions=4, gigabytes=2, launches_as=few)
    yield Program("`track`, 10⁶ particles", track, (*given, *[points(10**6)] * 5), many)
