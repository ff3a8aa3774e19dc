"""The first beam with an empty cache, and a repeated one, beside the last release's."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from experiments.benchmark.timing import Row, best_seconds

RELEASE = "49a83ee"
CHECKOUT = Path(__file__).parents[2]
COMMAND = "-m vrjax beam Si 110 --momentum 400 --length 2mm --radius 10m --divergence 5urad"
# It prints the time of the first call, and the least of three more.
PROGRAM = """
import time, jax, numpy as np, vrjax
jax.config.update("jax_enable_x64", True)
solve, crystal = vrjax.beam_distribution, vrjax.planar_potential("Si", "110")
def seconds():
    start, edges = time.perf_counter(), np.linspace(-120e-6, 40e-6, 161)
    jax.block_until_ready(solve(crystal, 400.0, 10.26, 1.94e-3, 95e-6, edges, mass_gev=0.938))
    return time.perf_counter() - start
print(seconds(), min(seconds() for _ in range(3)))
"""


def unpack_release(folder: Path) -> bool:
    """Its package, from the history of this clone. False if that is not at hand."""
    try:
        command = ["git", "archive", RELEASE, "vrjax"]
        archive = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return True


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        roots = [CHECKOUT, *[Path(scratch)] * unpack_release(Path(scratch))]

        def python(root: Path, *arguments: str, cached: bool = False) -> str:
            environment = os.environ | {"PYTHONPATH": str(root)}
            environment["XDG_CACHE_HOME"] = scratch if cached else tempfile.mkdtemp(dir=scratch)
            environment.pop("JAX_COMPILATION_CACHE_DIR", None)
            options = {"cwd": root, "env": environment, "text": True}
            return subprocess.check_output([sys.executable, *arguments], **options)

        commands = [partial(python, root, *COMMAND.split()) for root in roots]
        first = best_seconds(*commands, repeats=1)
        repeated = best_seconds(*(partial(one, cached=True) for one in commands), repeats=3)
        calls = [map(float, python(root, "-c", PROGRAM).split()) for root in roots]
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
