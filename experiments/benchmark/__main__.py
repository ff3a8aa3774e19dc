"""Run the benchmark on whatever device JAX finds, and print a Markdown table per section."""

import argparse
import importlib
import os
import platform

import jax

from experiments.benchmark.timing import Row

SECTIONS = [
    "kernel",
    "table",
    "scan",
    "fit",
    "startup",
    "sampling",
    "tracking",
    "beam",
    "first_beam",
    "efficiency",
    "particles",
    "ring",
    "beam_fit",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmark", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section named {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")

    # Some sections start other processes, which need their share of a GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jax.config.update("jax_enable_x64", True)
    device = jax.devices()[0]
    print(f"Device: {device} ({device.device_kind}), {jax.device_count()} in all")
    print(f"Host: {platform.machine()}, {os.cpu_count()} cores; JAX {jax.__version__}")
    for section in chosen:
        print(f"\n## {section}\n\n| Measure | Result | Goal |\n|---|---|---|", flush=True)
        for row in importlib.import_module(f"experiments.benchmark.{section}").measure():
            figure = f"{row.figure:,.0f}" if row.figure >= 100 else f"{row.figure:.3g}"
            print(f"| {row.what} | {figure} {row.unit} | {goal(row)} |", flush=True)


def goal(row: Row) -> str:
    if row.at_least is not None:
        return f"≥ {row.at_least:,g}" + ("" if row.figure >= row.at_least else ", missed")
    if row.at_most is not None:
        return f"≤ {row.at_most:,g}" + ("" if row.figure <= row.at_most else ", missed")
    return ""


if __name__ == "__main__":
    main()
