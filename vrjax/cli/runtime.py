"""JAX as the command line runs it: in float64, with its programs kept between runs."""

import atexit
import functools
import gc
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import platformdirs

from vrjax.cli.cache import cache_folder, exported, program_name, watch_the_cache
from vrjax.cli.progress import compiling
from vrjax.numerics.programs import LEAST_EFFORT, if_known


def configure_jax() -> None:
    """Set JAX's options through the environment, which needs no import of JAX."""
    os.environ["JAX_ENABLE_X64"] = "1"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", platformdirs.user_cache_dir("vrjax"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # Python would spend a tenth of a short run looking for cycles among JAX's lasting objects.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    watch_the_cache()


def start_briefly(function: Callable[..., Any], *arguments: Any, **static: Any) -> "Pending":
    """A `brief_program` without the wait, so that XLA compiles while Python traces the next one.

    An argument may be the `Pending` of an earlier one.
    """
    return Pending(function, arguments, static, LEAST_EFFORT)


def run_program(function: Callable[..., Any], arguments: Any, static: Any, options: Any) -> Any:
    """The runner of the library's own programs."""
    return Pending(function, arguments, static, options).result


class Pending:
    """A call whose program is being compiled in the background."""

    def __init__(
        self, function: Callable[..., Any], arguments: Any, static: Any, options: dict[str, Any]
    ) -> None:
        import jax

        shaped = [x._program.shapes if isinstance(x, Pending) else x for x in arguments]
        leaves, structure = jax.tree.flatten(shaped)

        def flat(*leaves: Any) -> Any:
            return function(*jax.tree.unflatten(structure, leaves), **static)

        types = structure, *map(jax.typeof, leaves)
        name = program_name(function.__module__, function.__name__, static, types, options)
        with _starting:
            if name not in _programs:
                with compiling():
                    _programs[name] = _start(name, flat, leaves, options)
        self._program: _Program = _programs[name]
        self._arguments = arguments

    @functools.cached_property
    def result(self) -> Any:
        import jax

        arguments = [x.result if isinstance(x, Pending) else x for x in self._arguments]
        if not self._program.compiled.done():
            with _starting, compiling():
                self._program.compiled.result()
        return jax.device_get(self._program.compiled.result()(*jax.tree.leaves(arguments)))


class _Program(NamedTuple):
    shapes: Any  # of its results
    compiled: Future[Any]


_programs: dict[str, _Program] = {}
_starting = threading.RLock()  # One thread at a time starts a program, or shows the wait for one.


def _start(name: str, function: Callable[..., Any], leaves: list[Any], options: Any) -> _Program:
    """Lower `function` now, and compile it in another thread."""
    import jax

    if folder := cache_folder():
        function = exported(function, leaves, folder / f"{name}.exported")

    def program(*leaves: Any) -> Any:
        return function(*leaves)

    program.__name__ = name
    lowered = jax.jit(program).lower(*leaves)
    background = ThreadPoolExecutor(1)
    compiled = background.submit(lowered.compile, if_known(options))
    background.shutdown(wait=False)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), lowered.out_info)
    return _Program(shapes, compiled)
