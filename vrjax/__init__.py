"""Exact, differentiable volume reflection in bent crystals.

The public interface is ``__all__`` here and in `vrjax.approx`. All other modules are private.
"""

import lazy_loader

from vrjax._version import __version__ as __version__

# The names are listed in __init__.pyi and load on first use, so `vrjax --help` needs no JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
