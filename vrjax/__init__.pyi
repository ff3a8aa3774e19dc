from . import approx as approx
from .analysis.measurements import Measurements as Measurements
from .files.measurements import example_measurements as example_measurements
from .files.measurements import read_measurements as read_measurements
from .files.potential import read_potential as read_potential
from .potentials.atoms import screening_function as screening_function
from .potentials.base import Potential as Potential
from .potentials.crystals import planar_potential as planar_potential
from .potentials.fourier import FourierPotential as FourierPotential
from .potentials.models import DoubleParabolic as DoubleParabolic
from .potentials.models import Parabolic as Parabolic
from .potentials.models import SquareWell as SquareWell
from .potentials.models import TwoWell as TwoWell
from .reflection.beam import pv_from_momentum as pv_from_momentum
from .reflection.inverse import radius_for_angle as radius_for_angle
from .reflection.mean import curvature_slope as curvature_slope
from .reflection.mean import k_factor as k_factor
from .reflection.mean import mean_angle as mean_angle
from .reflection.mean import reduced_angle as reduced_angle
from .reflection.scales import critical_angle as critical_angle
from .reflection.scales import critical_radius as critical_radius
from .reflection.scales import well_depth as well_depth
from .reflection.tracking import Trajectory as Trajectory
from .reflection.tracking import deflection as deflection
from .reflection.tracking import trajectory as trajectory

__version__: str
