"""JAX as the command line runs it: in float64, with compiled programs kept between runs."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import platformdirs


def configure_jax() -> None:
    """Set JAX's options through the environment, which needs no import of JAX."""
    os.environ["JAX_ENABLE_X64"] = "1"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", platformdirs.user_cache_dir("vrjax"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # A cache that cannot be read or written costs time, and nothing else.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def run_compiled(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """`function(*arguments, **static)` as one compiled program, with NumPy results.

    `function` is defined at the top level of a vrjax module, and returns arrays in plain dicts,
    lists or tuples. `arguments` are pytrees of numbers; `static` are strings, bools or integers.
    """
    import jax

    return jax.device_get(jax.jit(function, static_argnames=tuple(static))(*arguments, **static))
