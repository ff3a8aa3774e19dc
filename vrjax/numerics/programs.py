"""Compiled programs, which an application may keep between its runs. JAX loads on first use."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# These cut the time to compile threefold, and make the code several times slower.
LEAST_EFFORT: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
}
# XLA leaves half of an AVX-512 register unused. Filling it slows the compiler a little.
WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}

_runners: list[Callable[..., Any]] = []


def program(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`jax.jit`, for a function at the top level of its module.

    Arrays and floats among its positional arguments are traced. All else is static, as are its
    keywords. Within `run_by`, a concrete call gives NumPy arrays.
    """
    return _program(function, {})


def brief_program(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A `program` that runs so briefly that optimising it would only delay the result.

    Within another program, it is compiled as a part of that.
    """
    return _program(function, LEAST_EFFORT)


def wide_program(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A `program` whose time is nearly all arithmetic on long vectors."""
    return _program(function, WIDE_VECTORS)


def scan_programs(step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, items: Any) -> Any:
    """`lax.scan`. Concrete items go one at a time, so that their number compiles nothing."""
    import jax
    import numpy as np

    if is_staged(carry, items):
        return jax.lax.scan(step, carry, items)
    items, results = jax.device_get(items), []
    for place in range(len(jax.tree.leaves(items)[0])):
        carry, result = step(carry, jax.tree.map(lambda x, place=place: x[place, ...], items))
        results.append(result)
    return carry, jax.tree.map(lambda *each: np.stack(each), *results)


@contextlib.contextmanager
def run_by(runner: Callable[..., Any]) -> Iterator[None]:
    """Hand each concrete call of a `program`, in any thread, to `runner`.

    That gets the function, the arguments, the keywords and the compiler's options.
    """
    _runners.append(runner)
    try:
        yield
    finally:
        _runners.pop()


def _program(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    import equinox as eqx
    import jax
    import numpy as np

    jit: Any = eqx.filter_jit
    nested = jit(function)
    alone = jit(function, compiler_options=options) if options else nested

    @functools.wraps(function)
    def call(*arguments: Any, **static: Any) -> Any:
        arguments = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, arguments)
        if is_staged(arguments):
            return nested(*arguments, **static)
        if _runners and all(map(eqx.is_array, jax.tree.leaves(arguments))):
            return _runners[-1](function, arguments, static, options)
        return (alone if if_known(options) else nested)(*arguments, **static)

    return call


def if_known(options: dict[str, Any]) -> dict[str, Any] | None:
    """The compiler's `options`, unless it refuses them: they come and go with its versions."""
    return options if options and _are_known(*options.items()) else None


@functools.cache
def _are_known(*options: tuple[str, Any]) -> bool:
    import jax

    try:
        jax.jit(lambda x: x).lower(0).compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def is_staged(*values: Any) -> bool:
    """Whether any is traced, or a call would become part of a program even if none is."""
    import jax

    from vrjax.numerics.arguments import is_traced

    return is_traced(values, jax.device_put(0))
