"""The programs that are kept between runs.

JAX's own cache saves the compilation, but not the tracing and lowering, which take longer than
importing JAX does. So the exported program is kept beside it. Both may be deleted at any time.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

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


def watch_the_cache() -> None:
    """Act on JAX's warnings about its cache, in place of showing them."""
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


def program_name(*signature: Any) -> str:
    """One that no other program has."""
    import jax

    setting = jax.__version__, jax.default_backend(), jax.config.values["jax_enable_x64"]
    identity = repr((signature, setting, _source_hash()))
    return _OUR_PREFIX + hashlib.sha256(identity.encode()).hexdigest()[:32]


def exported(function: Callable[..., Any], leaves: list[Any], path: Path) -> Callable[..., Any]:
    """`function` traced and lowered, from `path` if it was kept there."""
    import jax

    stored = _load(path)
    if stored is None:
        structures = []

        def flat(*leaves: Any) -> list[Any]:
            results, structure = jax.tree.flatten(function(*leaves))
            structures.append(structure)
            return results

        serialized = jax.export.export(jax.jit(flat))(*leaves).serialize()
        # An exported program cannot name a class of results. Like JAX's cache, this file is code.
        stored = pickle.dumps((serialized, structures[0]))
        _store(path, stored)
    # Also on a first run, so that JAX's cache sees the same program on the next.
    serialized, structure = pickle.loads(stored)
    call = jax.export.deserialize(serialized).call
    return lambda *leaves: jax.tree.unflatten(structure, call(*leaves))


def _discard(module: str) -> None:
    """Delete a damaged entry if it is ours. JAX never replaces one, so it would slow every run."""
    folder = cache_folder()
    in_our_folder = folder == platformdirs.user_cache_path("vrjax")
    if folder and (in_our_folder or module.startswith(f"jit_{_OUR_PREFIX}")):
        with contextlib.suppress(OSError):
            for entry in folder.glob(f"{module}-*-cache"):
                entry.unlink()


def cache_folder() -> Path | None:
    import jax

    folder = jax.config.values["jax_compilation_cache_dir"]
    is_local = folder and "://" not in folder
    return Path(folder) if is_local and jax.config.values["jax_enable_compilation_cache"] else None


@functools.cache
def _source_hash() -> str:
    """Of this package, so that an edited kernel is traced anew."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def _load(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _store(path: Path, content: bytes) -> None:
    with contextlib.suppress(OSError, ValueError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as partial:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
