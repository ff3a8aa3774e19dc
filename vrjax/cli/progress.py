"""Progress of long work, on standard error and only where that is a terminal."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any, Protocol

from vrjax.cli.output import console

_PATIENCE_S = 1.0  # A program that is in the cache loads sooner.
_COMPILING = "Compiling. Later runs load this from a cache."
_bars: list[Any] = []


class Advance(Protocol):
    def __call__(self, done: float = 1, *, label: str | None = None) -> None:
        """Count `done` more units of work, and show a new `label` if one is given."""


@contextlib.contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Advance]:
    """A bar that vanishes afterwards. It shows the time left, or without `total` the time spent."""
    from rich.progress import (
        BarColumn,
        Progress,
        TextColumn,
        TimeElapsedColumn,
        TimeRemainingColumn,
    )

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn() if total is None else TimeRemainingColumn(),
        console=console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    ) as bar:
        task = bar.add_task(label, total=total)
        _bars.append(bar)
        try:
            yield lambda done=1, *, label=None: bar.update(task, advance=done, description=label)
        finally:
            _bars.pop()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Say that the wait is the compiler's, once it has become long."""
    if not sys.stderr.isatty():
        yield
        return
    with contextlib.ExitStack() as shown:

        def show() -> None:
            if _bars:
                shown.callback(_bars[-1].remove_task, _bars[-1].add_task(_COMPILING, total=None))
            else:
                shown.enter_context(progress(_COMPILING))

        timer = threading.Timer(_PATIENCE_S, show)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
