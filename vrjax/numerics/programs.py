"""Compiled programs, which an application may keep between its runs."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_runners: list[Callable[..., Any]] = []


def program(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`jax.jit`, for a function at the top level of its module.

    Arrays and floats among its positional arguments are traced. All else is static, as are its
    keywords. Within `run_by`, a concrete call gives NumPy arrays.
    """
    import equinox as eqx
    import jax
    import numpy as np

    from vrjax.numerics.arguments import is_traced

    compiled = eqx.filter_jit(function)

    def is_plain(arguments: Any) -> bool:
        return all(map(eqx.is_array, jax.tree.leaves(arguments))) and not is_traced(arguments)

    @functools.wraps(function)
    def call(*arguments: Any, **static: Any) -> Any:
        arguments = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, arguments)
        if _runners and is_plain(arguments):
            return _runners[-1](function, *arguments, **static)
        return compiled(*arguments, **static)

    return call


@contextlib.contextmanager
def run_by(runner: Callable[..., Any]) -> Iterator[None]:
    """Hand each concrete call of a `program`, in any thread, to `runner(function, …)`."""
    _runners.append(runner)
    try:
        yield
    finally:
        _runners.pop()
