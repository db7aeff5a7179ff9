"""Force and torque between current coils: exact, learned and certified, in JAX."""

from . import paper
from . import docking, formation, testbed
from ._control.allocation import Allocation, allocate
from ._control.amplitudes import Amplitudes, average_wrench
from ._geometry.coil import Coil, triaxial
from ._geometry.pose import Pose
from ._magnetics.biot_savart import BiotSavart
from ._magnetics.dipole import Dipole
from ._magnetics.error import relative_error
from ._magnetics.exact import Exact
from ._magnetics.field import magnetic_field
from ._magnetics.inductance import mutual_inductance
from ._magnetics.model import AbstractModel
from ._magnetics.wrench import force_torque, geometry_vector, interaction_matrix

__version__ = "0.1.0"

__all__ = [
    "AbstractModel",
    "Allocation",
    "Amplitudes",
    "BiotSavart",
    "Coil",
    "Dipole",
    "Exact",
    "Pose",
    "allocate",
    "average_wrench",
    "docking",
    "force_torque",
    "formation",
    "geometry_vector",
    "interaction_matrix",
    "magnetic_field",
    "mutual_inductance",
    "paper",
    "relative_error",
    "testbed",
    "triaxial",
]
