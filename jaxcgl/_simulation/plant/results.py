"""The ways in which a run can end."""

from typing import Any

import equinox as eqx
from jaxtyping import Bool


class RESULTS(eqx.Enumeration):
    """How a run ended. `RESULTS[run.result]` is a message that names the remedy."""

    completed = "The run lasted its whole duration."
    collided = (
        "Two bodies collided; run.contact says how. Slow the approach, plan a path "
        "round the hulls, or fly a better model."
    )
    out_of_range = (
        "The controller's model had no answer for a pose. Fly a wider model, such as "
        "Exact()."
    )
    bad_input = (
        "A traced argument was bad input. Fly this case outside jit and vmap, where an "
        "error names it."
    )
    not_finite = (
        "A sensor, controller, reference, disturbance, ambient field or memory gave a "
        "value that is not finite. Check that function at end_time."
    )
    solver_gave_up = (
        "The solver took too many steps. Lower max_step, or pass a solver and a "
        "stepsize_controller that suit the motion."
    )
    plant_has_no_answer = (
        "The plant's model had no answer for a pose. Keep the bodies further apart, or "
        "pass a wider plant, such as PointSources with a smaller gap; jaxcgl.coupling "
        "at such a pose names any other cause."
    )
    core_saturated = (
        "An iron core saturated, where the linear model is wrong. Lower current_limit."
    )
    captured = "The bodies met within the limits of the scenario's capture, and docked."


def first_that_holds(*cases: tuple[Bool[Any, ""], Any]) -> Any:
    """The result of the first case whose condition holds; `completed` if none does."""
    result: Any = RESULTS.completed
    for holds, code in reversed(cases):
        result = RESULTS.where(holds, code, result)
    return result
