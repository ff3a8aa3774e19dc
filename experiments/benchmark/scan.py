"""Time and peak memory of scans to NetCDF. It needs 1.6 GB free in the temporary folder."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import vrjax
from experiments.benchmark.timing import Row, best_seconds, peak_gigabytes

_COMMAND = """
import os, sys
os.environ["JAX_COMPILATION_CACHE_DIR"] = {cache!r}
sys.argv = ["vrjax", "scan", "Si", "110", *{options!r}]
from vrjax.cli.main import main
try:
    main()
except SystemExit as end:
    if end.code:
        raise
"""


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.nc"

        def command(momenta: int, radii: int) -> tuple[float, float]:
            """The seconds and gigabytes of `vrjax scan` in a process of its own."""
            momentum = f"1GeV:7TeV:{momenta}:log" if momenta > 1 else "400GeV"
            options = ["--momentum", momentum, "--radius", f"0.1m:100m:{radii}", "-o", str(path)]
            start = time.perf_counter()
            peak = peak_gigabytes(_COMMAND.format(cache=f"{folder}/cache", options=options))
            taken = time.perf_counter() - start
            path.unlink()
            return taken, peak

        def library(momenta: int) -> None:
            pv_gev, radius_m = np.geomspace(1, 7000, momenta), np.linspace(0.1, 100, 10**4)
            vrjax.write_scan(path, vrjax.planar_potential("Si", "110"), pv_gev, radius_m)
            path.unlink()

        first = command(10**4, 10**4)
        small, large, line = command(10**3, 10**4), command(10**4, 10**4), command(1, 10**8)
        compiled = best_seconds(partial(library, 10**3), partial(library, 10**4), repeats=3)

    yield Row("`vrjax scan`, 10⁸ points, first run", first[0], "s")
    yield Row("The same, peak memory", first[1], "GB", at_most=1.5)
    yield Row("`vrjax scan`, 10⁸ points, repeated", large[0], "s")
    yield Row("The same, peak memory", large[1], "GB", at_most=1.5)
    yield Row("Time from 10⁷ to 10⁸ points", large[0] / small[0], "×", at_most=12)
    yield Row("Memory from 10⁷ to 10⁸ points", large[1] / small[1], "×", at_most=1.5)
    yield Row("Peak memory for 1 × 10⁸ points", line[1], "GB", at_most=1.5)
    yield Row("`write_scan` once compiled, 10⁸ points, per point", compiled[1] * 10, "ns")
    yield Row("Its time from 10⁷ to 10⁸ points", compiled[1] / compiled[0], "×", at_most=12)
