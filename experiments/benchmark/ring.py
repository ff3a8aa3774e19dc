"""A halo through a ring until all of it is lost, beside Everest. It needs Xsuite."""

import importlib.util
from collections.abc import Iterator

from experiments.benchmark.timing import Row

PARTICLES = 20_000


def measure() -> Iterator[Row]:
    if not importlib.util.find_spec("xcoll"):
        yield Row("Not measured: Xsuite is not installed", float("nan"), "")
        return
    from experiments.ring import TILTS, collimate, ring

    ours, theirs = ring("vrjax"), ring("Everest")
    aligned = collimate(ours, TILTS["Aligned"], PARTICLES)  # This also compiles.
    yield Row("Aligned: on the absorber", 100 * aligned.absorber, "%", at_least=99.4)
    collimate(theirs, TILTS["Aligned"], 10)
    runs = [
        [collimate(line, TILTS["Reflecting"], PARTICLES).seconds for line in (ours, theirs)]
        for _ in range(2)
    ]
    seconds, everest = map(min, zip(*runs, strict=True))
    yield Row("Reflecting: the whole run", seconds, "s")
    yield Row("Its time", seconds / everest, "× Everest's", at_most=15)
