"""Force and torque between current coils: exact, learned and certified, in JAX."""

from . import paper
from ._geometry.coil import Coil, triaxial
from ._geometry.pose import Pose
from ._magnetics.biot_savart import BiotSavart
from ._magnetics.dipole import Dipole
from ._magnetics.error import relative_error
from ._magnetics.exact import Exact
from ._magnetics.model import AbstractModel
from ._magnetics.wrench import force_torque, geometry_vector, interaction_matrix

__version__ = "0.1.0"

__all__ = [
    "AbstractModel",
    "BiotSavart",
    "Coil",
    "Dipole",
    "Exact",
    "Pose",
    "force_torque",
    "geometry_vector",
    "interaction_matrix",
    "paper",
    "relative_error",
    "triaxial",
]
