"""The paper's double integral, written plainly."""

import itertools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays.checks import check_count, nan_unless
from .._arrays.gauss import fixed_rule, unit_rule
from .._arrays.host import numpy_semantics
from .._arrays.vector import Vector, stack
from .._geometry.abstract_coil import AbstractCoil, thick_sides
from .._geometry.kind import Kind, kind_of
from .._geometry.polygon import Polygon
from .contact import coils_apart
from .filament.pair import Filaments
from .model import AbstractModel
from .polygon.wires import Loop, Path, Winding, Wire, Wires
from .thick_polygon.prisms import Prisms
from .winding.section import Windings


class BiotSavart(AbstractModel):
    """The double Biot–Savart integral over both loops, at evenly spaced nodes.

    This is the paper's (3), and the plain reference. It converges geometrically once
    the nodes lie closer together than the wires do, and is wrong before that: use
    `Exact` near contact.
    Touching wires, and windings that overlap, have no result.

    A thick winding is a bundle of loops at Gauss–Legendre nodes, `log₂(nodes)` along
    its width and as many along its height: 6 by default. That too is wrong for
    windings whose gap is much smaller than their cross-sections.

    A polygon shares the nodes among its sides, as Gauss–Legendre rules of two or more.

    Attributes:
        nodes: Nodes on each loop. The cost goes as its square.
    """

    nodes: int = eqx.field(static=True, default=64)

    def __check_init__(self) -> None:
        check_count("nodes", self.nodes, least=3)

    def evaluate(self, target: AbstractCoil, source: AbstractCoil) -> Float[Array, "6"]:
        kinds = kind_of(target), kind_of(source)
        if Kind.WINDING in kinds and set(kinds) <= {Kind.WINDING, Kind.FILAMENT}:
            g = _over_cross_sections(target, source, self.nodes)
        else:
            g = _double_integral(Wires.of(target, source), self.nodes)
        return nan_unless(coils_apart(target, source), g)

    def chunk_size(self, target: AbstractCoil, source: AbstractCoil) -> int:
        polygons = (x for x in (target, source) if isinstance(x, Polygon))
        nodes = max([self.nodes, *(2 * x.vertices.shape[-2] for x in polygons)])
        thick = any(thick_sides(target) + thick_sides(source))
        return 1 if thick else max(1, 2**18 // nodes**2)


def _over_cross_sections(target: Any, source: Any, nodes: int) -> Float[Array, "6"]:
    pair, length = Windings.of(target, source)
    sides = *thick_sides(target), *thick_sides(source)
    orders = (int(math.log2(nodes)) if thick else 1 for thick in sides)
    points, weights = zip(*map(fixed_rule, orders), strict=True)
    places = jnp.asarray(list(itertools.product(*points)), float)
    shares = jnp.asarray([math.prod(w) for w in itertools.product(*weights)], float)

    @jax.checkpoint
    def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        place, share = node
        g = _double_integral(_as_wires(pair.filaments(place)), nodes)
        return total + share * pair.about_center(g, place), None

    g, _ = jax.lax.scan(add, jnp.zeros(6), (places, shares))
    return jnp.concatenate([g[:3], g[3:] * length])


def _as_wires(pair: Filaments) -> Wires:
    target = Loop(pair.target_normal, pair.target_radius)
    source = Loop(pair.source_normal, pair.source_radius)
    return Wires(pair.offset, target, source, pair.length)


def _double_integral(pair: Wires, nodes: int) -> Float[Array, "6"]:
    arms, steps = _elements(pair.target, nodes)
    sources, source_steps = _elements(pair.source, nodes)

    def field(point: Vector) -> Vector:
        gap = point - sources
        return _total(source_steps.cross(gap) * jax.lax.rsqrt(gap.dot(gap)) ** 3)

    forces = steps.cross(jax.vmap(field)(pair.offset + arms))
    return stack(_total(forces), _total(arms.cross(forces)) * pair.length)


def _elements(wire: Wire | Prisms, nodes: int) -> tuple[Vector, Vector]:
    """Points on a wire, from its centre, and the length of wire at each."""
    return _ELEMENTS[type(wire)](wire, nodes)


def _of_loop(wire: Loop, nodes: int) -> tuple[Vector, Vector]:
    angle = jnp.linspace(0, 2 * jnp.pi, nodes, endpoint=False)
    first, second = wire.normal.perpendiculars()
    arms = (first * jnp.cos(angle) + second * jnp.sin(angle)) * wire.reach
    return arms, wire.normal.cross(arms) * (2 * jnp.pi / nodes)


def _of_winding(wire: Winding, nodes: int) -> tuple[Vector, Vector]:
    radius, half_width, half_height = wire.section

    def of_one(across: Array, along: Array, share: Array) -> tuple[Vector, Vector]:
        arms, steps = _of_loop(Loop(wire.normal, radius + half_width * across), nodes)
        return arms + wire.normal * (half_height * along), steps * share

    places, weights = fixed_rule(int(math.log2(nodes)))
    grid = np.array([*np.meshgrid(places, places), np.outer(weights, weights)])
    loops = jax.vmap(of_one)(*jnp.asarray(grid.reshape(3, -1), float))
    return jax.tree.map(jnp.ravel, loops)


def _of_path(wire: Path, nodes: int) -> tuple[Vector, Vector]:
    rule = unit_rule(max(2, -(-nodes // len(wire.starts.x))))
    places, weights = jnp.asarray(rule[:, None], float)
    start, end = jax.tree.map(lambda x: x[:, None], (wire.starts, wire.ends))
    side = end - start
    return jax.tree.map(jnp.ravel, (start + side * places, side * weights))


@numpy_semantics()
def _of_prisms(wire: Prisms, nodes: int) -> tuple[Vector, Vector]:
    def of_one(starts: Vector, ends: Vector, share: Array) -> tuple[Vector, Vector]:
        arms, steps = _of_path(Path(starts, ends, wire.reach), nodes)
        return arms, steps * share

    loops = jax.vmap(of_one)(*wire.sides.filaments(int(math.log2(nodes))))
    return jax.tree.map(jnp.ravel, loops)


_ELEMENTS: dict[type, Any] = {
    Loop: _of_loop,
    Winding: _of_winding,
    Path: _of_path,
    Prisms: _of_prisms,
}


def _total(vectors: Vector) -> Vector:
    return jax.tree.map(jnp.sum, vectors)
