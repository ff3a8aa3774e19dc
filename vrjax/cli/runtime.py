"""JAX as the command line runs it: in float64, with its programs kept between runs.

JAX's own cache saves the compilation, but not the tracing and lowering, which take longer than
importing JAX does. So the exported program is kept beside it. Both may be deleted at any time.
"""

import contextlib
import hashlib
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import platformdirs

from vrjax.files.atomic import atomic_write

_CACHE_TROUBLE = re.compile(
    r"Error (reading|writing) persistent compilation cache entry for '(\w+)'"
)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def configure_jax() -> None:
    """Set JAX's options through the environment, which needs no import of JAX."""
    os.environ["JAX_ENABLE_X64"] = "1"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", platformdirs.user_cache_dir("vrjax"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    show = warnings.showwarning

    def show_unless_about_the_cache(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (trouble := _CACHE_TROUBLE.match(str(message))):
            show(message, *details, **more)
        elif folder := _cache_folder():
            # JAX never replaces an entry, so one cut short by a full disk would slow every run.
            with contextlib.suppress(OSError):
                for entry in folder.glob(f"{trouble[2]}-*-cache"):
                    entry.unlink()

    warnings.showwarning = show_unless_about_the_cache


def run_compiled(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """`function(*arguments, **static)` as one compiled program, with NumPy results.

    `function` is defined at the top level of a vrjax module, and returns arrays in plain dicts,
    lists or tuples. `arguments` are pytrees of numbers; `static` are strings, bools or integers.
    """
    import jax

    folder = _cache_folder()
    if folder is None:
        program = jax.jit(function, static_argnames=tuple(static))
        return jax.device_get(program(*arguments, **static))

    leaves, structure = jax.tree.flatten(arguments)
    signature = (
        function.__module__,
        function.__name__,
        static,
        structure,
        *map(jax.typeof, leaves),
    )
    setting = (jax.__version__, jax.default_backend(), jax.config.values["jax_enable_x64"])
    path = folder / f"{_fingerprint(repr((signature, setting)))}.exported"
    serialized = _load(path)
    if serialized is None:
        flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves), **static))
        serialized = jax.export.export(flat)(*leaves).serialize()
        _store(path, serialized)
    return jax.device_get(jax.jit(jax.export.deserialize(serialized).call)(*leaves))


def _cache_folder() -> Path | None:
    import jax

    folder = jax.config.values["jax_compilation_cache_dir"]
    is_local = folder and "://" not in folder
    return Path(folder) if is_local and jax.config.values["jax_enable_compilation_cache"] else None


def _fingerprint(text: str) -> str:
    """A hash of `text` and of this package's source, so that an edited kernel is traced anew."""
    digest = hashlib.sha256(text.encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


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
