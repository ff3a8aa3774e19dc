"""Exact, differentiable volume reflection in bent crystals.

The public interface is ``__all__`` here and in `vrjax.approx`, and `vrjax.xsuite.Crystal`.
All other modules are private.
"""

import importlib

import lazy_loader

from vrjax._version import __version__ as __version__

# The names are listed in __init__.pyi and load on first use, so `vrjax --help` needs no JAX.
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    # This one needs an extra, so `from vrjax import *` must not ask for it.
    return importlib.import_module("vrjax.xsuite") if name == "xsuite" else _public(name)
