from . import approx as approx
from .potentials.atoms import screening_function as screening_function
from .potentials.base import Potential as Potential
from .potentials.crystals import planar_potential as planar_potential
from .potentials.fourier import FourierPotential as FourierPotential
from .potentials.models import DoubleParabolic as DoubleParabolic
from .potentials.models import Parabolic as Parabolic
from .potentials.models import SquareWell as SquareWell
from .potentials.models import TwoWell as TwoWell

__version__: str
