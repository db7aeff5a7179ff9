"""A uniform magnetic field round all the bodies, and the torque that it exerts."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._arrays.algebra import cross, matvec, unrotate
from ..._arrays.compilation import compiled
from ..._arrays.reading import as_floats
from ..._bodies.body import Body
from ..._bodies.uniform_field import UniformResponse, uniform_response
from ..._geometry.wires import join_padded

_REMEDY = "a function from the time to three components in teslas"


class Ambient(eqx.Module):
    """`field` maps the time to teslas in the simulation's frame. `response` has a row
    for each body, whose permanent moment includes the residual one."""

    field: Callable[[Float[Array, ""]], Any]
    response: UniformResponse

    def __init__(self, field: Callable, groups: Sequence[Body], residual: Array):
        self.field = field
        self.response = _joined(list(map(uniform_response, groups)), residual)

    def torque(
        self, time: Array, rotation: Float[Array, "bodies 3 3"]
    ) -> Float[Array, "bodies 3"]:
        """`m × B` on the permanent and the induced moments, in the frame's axes."""
        field = self._in_body_axes(time, rotation)
        moment = self.response.permanent + matvec(self.response.polarisability, field)
        return matvec(rotation, cross(moment, field))

    def torque_on_currents(
        self, time: Array, rotation: Array, currents: Float[Array, "bodies n"]
    ) -> Float[Array, "bodies 3"]:
        moment = matvec(self.response.per_ampere, currents)
        return matvec(rotation, cross(moment, self._in_body_axes(time, rotation)))

    def saturation_ratio(self, time: Array, rotation: Array) -> Float[Array, ""]:
        """The most that the field adds to B/B_sat in any core."""
        field = self._in_body_axes(time, rotation)
        return abs(matvec(self.response.ratios, field)).max()

    def _in_body_axes(self, time: Array, rotation: Array) -> Float[Array, "bodies 3"]:
        field = as_floats("the ambient_field's result", self.field(time))
        if field.shape != (3,):
            raise ValueError(f"ambient_field gave shape {field.shape}: pass {_REMEDY}.")
        return unrotate(rotation, jnp.asarray(field)[None])


def as_field(name: str, value: Any, bodies: int) -> Callable | None:
    """A plain function is made a pytree, so that its scenario can go into `jax.jit`."""
    if value is None:
        return None
    if isinstance(value, type) or not callable(value):
        raise TypeError(
            f"{name} is {value!r}: pass {_REMEDY}, such as jaxcgl.earth_field(...) or "
            "lambda time: (0, 0, 3e-5)."
        )
    is_pytree = not jax.tree_util.all_leaves([value])
    return value if is_pytree else jax.tree_util.Partial(value)


@compiled
def _joined(groups: list[UniformResponse], residual: Array) -> UniformResponse:
    response = jax.tree.map(lambda *x: join_padded(x, axis=0), *groups)
    return response._replace(permanent=response.permanent + residual)
