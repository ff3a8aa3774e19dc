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

    # XLA fuses a few kernels less in a wide program, so the two counts are not quite equal.
    budget = Budget(launches=1_820, decisions=4, gigabytes=2)
    for name, count in ("10³", 10**3), ("10⁶", 10**6):
        yield Program(f"`track`, {name} particles", track, (*given, *[points(count)] * 5), budget)
