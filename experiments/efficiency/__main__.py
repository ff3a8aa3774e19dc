"""The tables of docs/background/efficiency.md."""

import argparse

import jax

from experiments.efficiency import agreement, known, slopes

SECTIONS = {
    "reference": known.reference,
    "random": agreement.random,
    "scans": agreement.scans,
    "slopes": slopes.report,
    "acceptance": known.acceptance,
    "long": known.long_crystal,
    "dechanneling": known.dechanneling,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.efficiency", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section named {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    jax.config.update("jax_enable_x64", True)
    for section in chosen:
        print(f"\n## {section}\n")
        for line in SECTIONS[section]():
            print(line, flush=True)


if __name__ == "__main__":
    main()
