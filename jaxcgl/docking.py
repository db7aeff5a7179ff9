"""A chaser docks with a target in orbit, steered by the force between their coils."""

from ._control.feedback import Tracking
from ._planning.plan import Plan, plan
from ._simulation.docking.dynamics import Actuation, Dynamics
from ._simulation.docking.flight import Run, simulate
from ._simulation.docking.scenario import Scenario, random_start
from ._simulation.plant.state import State
from ._simulation.results import RESULTS

__all__ = [
    "RESULTS",
    "Actuation",
    "Dynamics",
    "Plan",
    "Run",
    "Scenario",
    "State",
    "Tracking",
    "plan",
    "random_start",
    "simulate",
]
