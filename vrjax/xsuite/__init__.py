"""A bent crystal for the lines of Xsuite, which is an optional extra."""

import importlib.util

if not all(map(importlib.util.find_spec, ("xtrack", "xcoll"))):
    raise ModuleNotFoundError(
        'vrjax.xsuite needs Xsuite. Get it with: pip install "vrjax[xsuite]"', name="xsuite"
    )

from vrjax.xsuite.crystal import Crystal
from vrjax.xsuite.registry import register

register(Crystal)

__all__ = ["Crystal"]
