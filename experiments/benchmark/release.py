"""The last release, from the history of this clone, to time beside the checkout."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

RELEASE = "49a83ee"
CHECKOUT = Path(__file__).parents[2]

_SOLVE = """
import time, jax, numpy as np, vrjax
jax.config.update("jax_enable_x64", True)
solve, crystal = vrjax.beam_distribution, vrjax.planar_potential("Si", "110")
def seconds():
    start, edges = time.perf_counter(), np.linspace(-120e-6, 40e-6, 161)
    jax.block_until_ready(solve(crystal, 400.0, 10.26, 1.94e-3, 95e-6, edges, mass_gev=0.938))
    return time.perf_counter() - start
print(seconds(), min(seconds() for _ in range(3)))
"""


@contextlib.contextmanager
def package_roots() -> Iterator[list[Path]]:
    """The checkout, and then the release if it is at hand."""
    try:
        command = ["git", "archive", RELEASE, "vrjax"]
        archive = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        archive = None
    with tempfile.TemporaryDirectory() as folder:
        if archive:
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder, filter="data")
        yield [CHECKOUT, Path(folder)] if archive else [CHECKOUT]


def python(root: Path, *arguments: str, cache: str | None = None) -> str:
    """What it prints, with the package in `root`. Without a `cache` it has an empty one."""
    with tempfile.TemporaryDirectory() as empty:
        settings = {"PYTHONPATH": str(root), "XDG_CACHE_HOME": cache or empty}
        environment = os.environ | settings
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=root, env=environment, text=True)


def solver_seconds(root: Path) -> list[float]:
    """The first `beam_distribution` of a 2 mm crystal, and the quickest of three more."""
    return [float(x) for x in python(root, "-c", _SOLVE).split()]
