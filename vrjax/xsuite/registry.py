"""Xcoll finds its elements by lists of classes, and passes over all others without a word."""

import sys

import xcoll

_LISTS = "element_classes", "block_classes", "collimator_classes", "crystal_classes"


def register(element: type) -> None:
    """Add a crystal's class to each module's copy of each list.

    Loss maps, `line.xcoll` and `Line.from_json` then know it.
    """
    modules = [m for name, m in sys.modules.items() if name.split(".")[0] == xcoll.__name__]
    for module in modules:
        for name in _LISTS:
            known = vars(module).get(name)
            if isinstance(known, tuple) and element not in known:
                setattr(module, name, (*known, element))
