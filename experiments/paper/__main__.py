"""Write the paper's table and figures as PNG and CSV files: python -m experiments.paper"""

import argparse
import sys
from pathlib import Path

import jax

from experiments.paper import angles, collimation, models, potentials, table, wells

FIGURES = [wells, models, potentials, angles, collimation]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("results/paper"), help="default: %(default)s"
    )
    folder = parser.parse_args(arguments).output
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot create the folder {folder}: {error.strerror}")
    jax.config.update("jax_enable_x64", True)

    entries = table.write(folder)
    for group in FIGURES:
        group.write(folder)
    print(f"Wrote the table and the figures to {folder}.")
    if failed := table.failures(entries):
        sys.exit(f"Off by more than {table.TOLERANCE:.1%} in Table I: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
