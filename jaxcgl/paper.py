"""The paper's own network, training and error estimate, for comparison.

From Takahashi, Tajima and Sakai, "Certified Coil Geometry Learning for Short-Range
Magnetic Actuation and Spacecraft Docking Application", IEEE RA-L, 2026,
doi:10.1109/LRA.2026.3685510.
"""

from ._paper.estimate import (
    ErrorEstimate,
    estimate_covering_radii,
    estimate_error,
    estimate_network_lipschitz,
    estimate_truth_lipschitz,
)
from ._paper.frames import Reduction, reduce_pose
from ._paper.network import Network
from ._paper.training import train
from ._storage.shipped_paper import pretrained

__all__ = [
    "ErrorEstimate",
    "Network",
    "Reduction",
    "estimate_covering_radii",
    "estimate_error",
    "estimate_network_lipschitz",
    "estimate_truth_lipschitz",
    "pretrained",
    "reduce_pose",
    "train",
]
