from . import approx as approx

__version__: str
