"""Figures of coils and runs. Each function takes axes and returns what it drew."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        'jaxcgl.plot needs matplotlib: run pip install ".[plot]" in the checkout.'
    ) from error

from ._animation import animation
from ._axes import panels
from ._bodies import coils, spacecraft
from ._curves import curves
from ._errors import error_against_distance, error_against_time
from ._history import history
from ._inductance import inductance_map
from ._training import training_curves

__all__ = [
    "animation",
    "coils",
    "curves",
    "error_against_distance",
    "error_against_time",
    "history",
    "inductance_map",
    "panels",
    "spacecraft",
    "training_curves",
]
