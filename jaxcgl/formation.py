"""Many satellites steer each other in pairs, each pair on its own AC frequency."""

from ._control.feedback import Tracking
from ._simulation.formation.flight import Run, simulate
from ._simulation.formation.scenario import Scenario
from ._simulation.state import State

__all__ = ["Run", "Scenario", "State", "Tracking", "simulate"]
