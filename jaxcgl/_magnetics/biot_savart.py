"""The paper's double integral, written plainly."""

import itertools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._geometry.checks import check_count, nan_unless
from .._geometry.coil import Coil, is_filament, thick_sides
from .._geometry.vector import Vector, stack
from .filament.pair import Filaments
from .model import AbstractModel
from .winding.overlap import coils_apart
from .winding.section import Windings


class BiotSavart(AbstractModel):
    """The double Biot–Savart integral over both loops, at evenly spaced nodes.

    This is the plain reference. It converges geometrically once the nodes lie closer
    together than the wires do, and is wrong before that: use `Exact` near contact.
    Touching wires, and windings that overlap, have no result.

    A thick winding is a bundle of loops at Gauss–Legendre nodes, `log₂(nodes)` along
    its width and as many along its height: 6 by default. That too is wrong for
    windings whose gap is much smaller than their cross-sections.

    Attributes:
        nodes: Nodes on each loop. The cost goes as its square.
    """

    nodes: int = eqx.field(static=True, default=64)

    def __check_init__(self) -> None:
        check_count("nodes", self.nodes, least=3)

    def evaluate(self, target: Coil, source: Coil) -> Float[Array, "6"]:
        if is_filament(target) and is_filament(source):
            g = _double_integral(Filaments.of(target, source), self.nodes)
        else:
            g = _over_cross_sections(target, source, self.nodes)
        return nan_unless(coils_apart(target, source), g)

    def chunk_size(self, target: Coil, source: Coil) -> int:
        return max(1, 2**18 // self.nodes**2)


def _over_cross_sections(target: Coil, source: Coil, nodes: int) -> Float[Array, "6"]:
    pair, length = Windings.of(target, source)
    sides = *thick_sides(target), *thick_sides(source)
    orders = (int(math.log2(nodes)) if thick else 1 for thick in sides)
    points, weights = zip(*map(np.polynomial.legendre.leggauss, orders), strict=True)
    places = jnp.asarray(list(itertools.product(*points)), float)
    shares = jnp.asarray(
        [math.prod(w) / 16 for w in itertools.product(*weights)], float
    )

    @jax.checkpoint
    def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        place, share = node
        g = _double_integral(pair.filaments(place), nodes)
        return total + share * pair.about_center(g, place), None

    g, _ = jax.lax.scan(add, jnp.zeros(6), (places, shares))
    return jnp.concatenate([g[:3], g[3:] * length])


def _double_integral(pair: Filaments, nodes: int) -> Float[Array, "6"]:
    arms, steps = _elements(pair.target_normal, pair.target_radius, nodes)
    sources, source_steps = _elements(pair.source_normal, pair.source_radius, nodes)

    def field(point: Vector) -> Vector:
        gap = point - sources
        return _total(source_steps.cross(gap) * jax.lax.rsqrt(gap.dot(gap)) ** 3)

    forces = steps.cross(jax.vmap(field)(pair.offset + arms))
    return stack(_total(forces), _total(arms.cross(forces)) * pair.length)


def _elements(normal: Vector, radius: Array, nodes: int) -> tuple[Vector, Vector]:
    """Points on a loop, from its centre, and the length of wire at each."""
    angle = jnp.linspace(0, 2 * jnp.pi, nodes, endpoint=False)
    first, second = normal.perpendiculars()
    arms = (first * jnp.cos(angle) + second * jnp.sin(angle)) * radius
    return arms, normal.cross(arms) * (2 * jnp.pi / nodes)


def _total(vectors: Vector) -> Vector:
    return jax.tree.map(jnp.sum, vectors)
