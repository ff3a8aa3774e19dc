"""Check tracking and the solver, and print a Markdown table for each check."""

import argparse
import importlib

CHECKS = [
    "reference",
    "crystals",
    "agreement",
    "thin",
    "coherent",
    "highland",
    "chain",
    "derivatives",
    "geant4",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.beams", description=__doc__)
    parser.add_argument("checks", nargs="*", metavar="check", help=", ".join(CHECKS))
    parser.add_argument("--particles", type=int, default=100_000, help="to track in each beam")
    arguments = parser.parse_args()
    if unknown := set(arguments.checks) - set(CHECKS):
        parser.error(f"no check named {unknown.pop()!r}; choose from {', '.join(CHECKS)}")
    if arguments.particles < 1000:
        parser.error("--particles must be at least 1000")
    for check in arguments.checks or CHECKS:
        print(f"\n## {check}\n")
        for line in importlib.import_module(f"experiments.beams.{check}").report(
            arguments.particles
        ):
            print(line, flush=True)


if __name__ == "__main__":
    main()
