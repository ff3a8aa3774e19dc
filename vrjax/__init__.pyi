from . import approx as approx
from .potentials.base import Potential as Potential
from .potentials.fourier import FourierPotential as FourierPotential
from .potentials.models import DoubleParabolic as DoubleParabolic
from .potentials.models import Parabolic as Parabolic
from .potentials.models import SquareWell as SquareWell
from .potentials.models import TwoWell as TwoWell

__version__: str
