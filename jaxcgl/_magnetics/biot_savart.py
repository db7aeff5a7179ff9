"""The paper's double integral, written plainly."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._geometry.checks import check_count, nan_unless
from .._geometry.coil import Coil
from .._geometry.vector import Vector, stack
from .filament import Filaments, filaments_apart
from .model import AbstractModel


class BiotSavart(AbstractModel):
    """The double Biot–Savart integral over both loops, at evenly spaced nodes.

    This is the plain reference. It converges geometrically once the nodes lie closer
    together than the wires do, and is wrong before that: use `Exact` near contact.
    Touching wires have no result.

    Args:
        nodes: Nodes on each loop. The cost goes as its square.
    """

    nodes: int = eqx.field(static=True, default=64)

    def __check_init__(self) -> None:
        check_count("nodes", self.nodes, least=3)

    def evaluate(self, target: Coil, source: Coil) -> Float[Array, "6"]:
        return _double_integral(Filaments.of(target, source), self.nodes)

    def chunk_size(self, target: Coil, source: Coil) -> int:
        return max(1, 2**18 // self.nodes**2)


def _double_integral(pair: Filaments, nodes: int) -> Float[Array, "6"]:
    arms, steps = _elements(pair.target_normal, pair.target_radius, nodes)
    sources, source_steps = _elements(pair.source_normal, pair.source_radius, nodes)

    def field(point: Vector) -> Vector:
        gap = point - sources
        return _total(source_steps.cross(gap) * jax.lax.rsqrt(gap.dot(gap)) ** 3)

    forces = steps.cross(jax.vmap(field)(pair.offset + arms))
    g = stack(_total(forces), _total(arms.cross(forces)) * pair.length)
    return nan_unless(filaments_apart(pair), g)


def _elements(normal: Vector, radius: Array, nodes: int) -> tuple[Vector, Vector]:
    """Points on a loop, from its centre, and the length of wire at each."""
    angle = jnp.linspace(0, 2 * jnp.pi, nodes, endpoint=False)
    first, second = normal.perpendiculars()
    arms = (first * jnp.cos(angle) + second * jnp.sin(angle)) * radius
    return arms, normal.cross(arms) * (2 * jnp.pi / nodes)


def _total(vectors: Vector) -> Vector:
    return jax.tree.map(jnp.sum, vectors)
