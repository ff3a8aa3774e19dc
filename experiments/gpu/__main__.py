"""Compile vrjax's programs for an A100, and print what one call of each takes. Nothing is run."""

import argparse
import importlib.util
import sys
from collections.abc import Iterator

import jax

from experiments.gpu.count import Module, compile_for_a100
from experiments.gpu.programs import Budget, programs


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.gpu", description=__doc__)
    parser.add_argument("words", nargs="*", help="only the programs with one of these in the name")
    parser.add_argument(
        "--check", action="store_true", help="only those with a budget, and fail if one is over it"
    )
    options = parser.parse_args()
    if not any(importlib.util.find_spec(f"jax_cuda{n}_plugin") for n in (12, 13)):
        parser.error(
            "this needs JAX's CUDA plug-in, though no GPU: pip install "
            f"jax-cuda12-pjrt=={jax.__version__} jax-cuda12-plugin=={jax.__version__}"
        )
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)

    print(f"Compiled for an A100 by JAX {jax.__version__}, in float64\n")
    print("| Program | Launches | Decisions | Scratch, MB | Budget |\n|---|---|---|---|---|")
    launches: dict[str, int] = {}
    missed = False
    for name, function, arguments, budget in programs():
        named = not options.words or any(word in name for word in options.words)
        if not named or (options.check and budget is None):
            continue
        compiled = compile_for_a100(function, *arguments)
        module, scratch = Module(compiled.as_text()), compiled.memory_analysis().temp_size_in_bytes
        launches[name], decisions = module.steps()
        goals = dict(_goals(budget or Budget(), module, scratch, launches))
        missed |= not all(goals.values())
        verdict = "; ".join(goal + ("" if met else " (MISSED)") for goal, met in goals.items())
        figures = f"{launches[name]:,} | {decisions:,} | {scratch / 1e6:,.0f}"
        print(f"| {name} | {figures} | {verdict} |", flush=True)
    if not launches:
        parser.error("no program has such a name")
    sys.exit(options.check and missed)


def _goals(
    budget: Budget, module: Module, scratch: int, earlier: dict[str, int]
) -> Iterator[tuple[str, bool]]:
    """Each part of a budget in words, and whether it is met."""
    launches, decisions = module.steps()
    for used, most, unit in [
        (launches, budget.launches, "launches"),
        (decisions, budget.decisions, "decisions"),
        (scratch / 1e9, budget.gigabytes, "GB"),
    ]:
        if most < float("inf"):
            yield f"{most:,} {unit}", used <= most
    if least := budget.steps_per_decision:
        steps = module.steps_per_decision()
        yield f"{least} steps a decision: it takes {steps:g}", steps >= least
    if budget.twice_those_of in earlier:
        yield "twice the launches of one", launches <= 2 * earlier[budget.twice_those_of]
    if budget.launches_as in earlier:
        yield f"the launches of {budget.launches_as}", launches == earlier[budget.launches_as]


if __name__ == "__main__":
    main()
