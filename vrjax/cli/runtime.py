"""JAX as the command line runs it: in float64, with its programs kept between runs.

JAX's own cache saves the compilation, but not the tracing and lowering, which take longer than
importing JAX does. So the exported program is kept beside it. Both may be deleted at any time.
"""

import atexit
import contextlib
import functools
import gc
import hashlib
import os
import re
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from vrjax.files.atomic import atomic_write

_CACHE_TROUBLE = re.compile(
    r"Error (?:reading|writing) persistent compilation cache entry for '([\w-]+)': (\w+): (.*)"
)
# What zlib, Zstandard and XLA raise for a damaged entry. Other trouble says nothing of the entry.
_DAMAGE = ("error", "ZstdError", "JaxRuntimeError")
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# JAX names an entry after its function, and other programs may keep theirs in the same folder.
_OUR_PREFIX = "vrjax_"
# These cut the time to compile threefold, and make the code several times slower.
_LEAST_EFFORT = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def configure_jax() -> None:
    """Set JAX's options through the environment, which needs no import of JAX."""
    os.environ["JAX_ENABLE_X64"] = "1"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", platformdirs.user_cache_dir("vrjax"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # Python would spend a tenth of a short run looking for cycles among JAX's lasting objects.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    show = warnings.showwarning
    tell_once = functools.cache(lambda reason: print(f"No cache: {reason}", file=sys.stderr))

    def show_unless_about_the_cache(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (trouble := _CACHE_TROUBLE.match(str(message))):
            show(message, *details, **more)
        elif trouble[2] in _DAMAGE:
            _discard(trouble[1])
        elif trouble[2] == "RuntimeError":  # A setting that JAX cannot follow.
            tell_once(trouble[3])

    warnings.showwarning = show_unless_about_the_cache


def run_compiled(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """`function(*arguments, **static)` as one compiled program, with NumPy results.

    `function` is defined at the top level of a vrjax module, and returns arrays in plain dicts,
    lists or tuples. `arguments` are pytrees of numbers; `static` are strings, bools or integers.
    """
    return Pending(function, arguments, static, {}).result


def run_briefly(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """`run_compiled` for a program on a few points, which optimising would only delay."""
    return start_briefly(function, *arguments, **static).result


def start_briefly(function: Callable[..., Any], *arguments: Any, **static: Any) -> "Pending":
    """`run_briefly` without the wait, so that XLA compiles while Python traces the next program.

    An argument may be the `Pending` of an earlier one.
    """
    return Pending(function, arguments, static, _LEAST_EFFORT)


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
        name = _name(function.__module__, function.__name__, static, types, options)
        if name not in _programs:
            _programs[name] = _start(name, flat, leaves, options)
        self._program: _Program = _programs[name]
        self._arguments = arguments

    @functools.cached_property
    def result(self) -> Any:
        import jax

        arguments = [x.result if isinstance(x, Pending) else x for x in self._arguments]
        return jax.device_get(self._program.compiled.result()(*jax.tree.leaves(arguments)))


class _Program(NamedTuple):
    shapes: Any  # of its results
    compiled: Future[Any]


_programs: dict[str, _Program] = {}


def _name(*signature: Any) -> str:
    """One that no other program has."""
    import jax

    setting = jax.__version__, jax.default_backend(), jax.config.values["jax_enable_x64"]
    identity = repr((signature, setting, _source_hash()))
    return _OUR_PREFIX + hashlib.sha256(identity.encode()).hexdigest()[:32]


def _start(name: str, function: Callable[..., Any], leaves: list[Any], options: Any) -> _Program:
    """Lower `function` now, and compile it in another thread."""
    import jax

    if folder := _cache_folder():
        function = _exported(function, leaves, folder / f"{name}.exported").call

    def program(*leaves: Any) -> Any:
        return function(*leaves)

    program.__name__ = name
    lowered = jax.jit(program).lower(*leaves)
    background = ThreadPoolExecutor(1)
    compiled = background.submit(_compiled, lowered, options)
    background.shutdown(wait=False)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), lowered.out_info)
    return _Program(shapes, compiled)


def _compiled(lowered: Any, options: dict[str, Any]) -> Any:
    import jax

    if options:
        # XLA's options come and go with its versions.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(options)
    return lowered.compile()


def _exported(function: Callable[..., Any], leaves: list[Any], path: Path) -> Any:
    """`function` traced and lowered, from `path` if it was kept there."""
    import jax

    serialized = _load(path)
    if serialized is None:
        serialized = jax.export.export(jax.jit(function))(*leaves).serialize()
        _store(path, serialized)
    # Also on a first run, so that JAX's cache sees the same program on the next.
    return jax.export.deserialize(serialized)


def _discard(module: str) -> None:
    """Delete a damaged entry if it is ours. JAX never replaces one, so it would slow every run."""
    folder = _cache_folder()
    in_our_folder = folder == platformdirs.user_cache_path("vrjax")
    if folder and (in_our_folder or module.startswith(f"jit_{_OUR_PREFIX}")):
        with contextlib.suppress(OSError):
            for entry in folder.glob(f"{module}-*-cache"):
                entry.unlink()


def _cache_folder() -> Path | None:
    import jax

    folder = jax.config.values["jax_compilation_cache_dir"]
    is_local = folder and "://" not in folder
    return Path(folder) if is_local and jax.config.values["jax_enable_compilation_cache"] else None


@functools.cache
def _source_hash() -> str:
    """Of this package, so that an edited kernel is traced anew."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def _load(path: Path) -> bytearray | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return bytearray(content) if hashlib.sha256(content).digest() == checksum else None


def _store(path: Path, content: bytearray) -> None:
    with contextlib.suppress(OSError, ValueError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as partial:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
