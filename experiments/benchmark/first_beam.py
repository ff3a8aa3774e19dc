"""The first beam with an empty cache, and a repeated one, beside the last release's."""

import tempfile
from collections.abc import Iterator
from functools import partial

from experiments.benchmark.release import RELEASE, package_roots, python, solver_seconds
from experiments.benchmark.timing import Row, best_seconds

COMMAND = "-m vrjax beam Si 110 --momentum 400 --length 2mm --radius 10m --divergence 5urad"


def measure() -> Iterator[Row]:
    with package_roots() as roots, tempfile.TemporaryDirectory() as cache:
        commands = [partial(python, root, *COMMAND.split()) for root in roots]
        first = best_seconds(*commands, repeats=1)
        repeated = best_seconds(*(partial(one, cache=cache) for one in commands), repeats=3)
        calls = [solver_seconds(root) for root in roots]
    first_call, later_call = zip(*calls, strict=True)
    for what, times, most in [
        ("`vrjax beam`, with an empty cache", first, 0.5),
        ("`vrjax beam`, repeated", repeated, 1.1),
        ("The first `beam_distribution`", first_call, 0.5),
        ("A later one", later_call, 1.1),
    ]:
        yield Row(what, times[0], "s")
        if len(times) > 1:
            yield Row("The same", times[0] / times[1], f"× that of {RELEASE}", at_most=most)
