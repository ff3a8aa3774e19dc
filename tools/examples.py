"""Run the examples of the README and the manual: `python -m tools.examples [PAGE ...]`.

docs/contributing.md says which blocks are run, and how shown output is checked.
"""

import argparse
import contextlib
import hashlib
import io
import multiprocessing
import os
import re
import shlex
import sys
import tempfile
import textwrap
import time
import traceback
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vrjax.cli.main import app
from vrjax.cli.options.words import with_units_attached
from vrjax.cli.runtime import configure_jax
from vrjax.files.atomic import atomic_write

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
_FITTED = re.compile(r"(-?[\d.]+) ± ([\d.]+) µrad")
_COMMAND = re.compile(r"(?:\S*/)?vrjax +(.*)")


class Example(NamedTuple):
    """Python code or the arguments of a command, and the output that the page shows for it."""

    line: int
    is_python: bool
    source: str
    shown: str = ""


def examples(text: str) -> Iterator[Example]:
    """The examples of a page, in order."""
    for block in _BLOCK.finditer(text):
        line, language = text.count("\n", 0, block.start()) + 2, block[2]
        body = textwrap.dedent(block[3])
        if language == "python":
            output = re.match(r"\s*```text\n(.*?)```", text[block.end() :], re.DOTALL)
            yield Example(line, True, body, output[1] if output else "")
        elif language in ("sh", "console"):
            joined = body.replace("\\\n", " ")
            steps = re.split(r"^\$ " if language == "console" else "\n", joined, flags=re.MULTILINE)
            for step in steps:
                typed, _, shown = step.partition("\n")
                if command := _COMMAND.fullmatch(typed.strip()):
                    yield Example(line, False, command[1], shown)


def shows(shown: str, printed: str) -> bool:
    """Whether `printed` is what a page shows, apart from white space. `…` stands for anything.

    Tracked particles differ between processors, so `x ± error µrad` may be a few errors off.
    """
    parts = [re.escape(" ".join(part.split())) for part in _FITTED.sub("¤", shown).split("…")]
    pattern = ".*".join(parts).replace("¤", _FITTED.pattern)
    if not (found := re.fullmatch(pattern, " ".join(printed.split()))):
        return not shown.strip()
    got = np.array(found.groups(), float).reshape(-1, 2)
    values, errors = np.array(_FITTED.findall(shown), float).reshape(-1, 2).T
    return all(abs(got[:, 0] - values) <= 4 * errors) and np.allclose(got[:, 1], errors, 0.1, 0)


def run_page(page: Path, outputs: Path | None = None) -> tuple[str, float]:
    """The first failure among a page's examples, or an empty string; and the CPU time in seconds.

    The folder `outputs` keeps what commands printed, for other pages that have the same ones.
    """
    import jax

    start = time.process_time()
    namespace = {"__name__": "example"}
    jax.config.update("jax_enable_x64", False)  # As a reader's Python starts.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = examples(page.read_text("utf-8"))
        problems = (_problem(page, one, namespace, outputs) for one in found)
        return next(filter(None, problems), ""), time.process_time() - start


def _problem(page: Path, example: Example, namespace: dict[str, Any], outputs: Path | None) -> str:
    printed, errors = io.StringIO(), io.StringIO()
    place = f"{page}:{example.line}: " + ("Python" if example.is_python else example.source)
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
            if example.is_python:
                exec(compile("\n" * (example.line - 1) + example.source, page, "exec"), namespace)
            else:
                _run_once(shlex.split(example.source, comments=True), printed, outputs)
    except Exception:
        return f"{place}\n{printed.getvalue()}{errors.getvalue()}{traceback.format_exc()}"
    if not shows(example.shown, printed.getvalue()):
        return f"{place}\nThe page shows:\n{example.shown}\nBut it prints:\n{printed.getvalue()}"
    return ""


def _run_once(arguments: list[str], printed: io.StringIO, outputs: Path | None) -> None:
    """A command that reads no file, and writes none but a picture, is the same on every page."""
    files = [word for word in arguments if re.fullmatch(r".*\.[a-z]+", word)]
    if outputs is None or any(not name.endswith(".png") for name in files):
        _run_command(arguments)
        return
    kept = outputs / hashlib.sha256(shlex.join(arguments).encode()).hexdigest()
    if kept.exists():
        printed.write(kept.read_text("utf-8"))
        return
    _run_command(arguments)
    with atomic_write(kept) as partial:
        partial.write_text(printed.getvalue(), "utf-8")


def _run_command(arguments: list[str]) -> None:
    """In this process, which saves each command an import of JAX and much compilation."""
    import jax

    was_x64 = jax.config.values["jax_enable_x64"]
    jax.config.update("jax_enable_x64", True)
    try:
        app(with_units_attached(arguments), prog_name="vrjax")
    except SystemExit as end:
        if end.code:
            raise RuntimeError(f"The exit status is {end.code}.") from None
    finally:
        jax.config.update("jax_enable_x64", was_x64)


def main() -> None:
    parser = argparse.ArgumentParser(description="Run the examples of the README and the manual.")
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="by default, all")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    counts = {page.resolve(): len([*examples(page.read_text("utf-8"))]) for page in arguments.pages}
    # The longest first, so that the workers end together.
    pages = sorted(filter(counts.get, counts), key=counts.get, reverse=True)
    failed = False
    with tempfile.TemporaryDirectory() as cache:
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", cache)
        os.environ.update(COLUMNS="100", MPLBACKEND="agg")
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(arguments.workers, context, configure_jax) as pool:
            running = {pool.submit(run_page, page, Path(cache)): page for page in pages}
            for done in as_completed(running):
                (problem, seconds), page = done.result(), running[done]
                verdict = f"FAILED\n{problem}" if problem else f"{counts[page]} passed"
                print(f"{seconds:5.0f} s of CPU  {os.path.relpath(page)}: {verdict}", flush=True)
                failed |= bool(problem)
    sys.exit(failed)


if __name__ == "__main__":
    main()
