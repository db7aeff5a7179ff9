"""The field of a thick polygon, integrated over the current of another coil.

The other coil is a row of boxes, one for each side or quarter turn. A box's first
coordinate runs along the wire, from `k` to `k + 1` on side `k`. Its others run from −1
to 1 across the width and the height, if the coil may have those.
"""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.batched import if_any
from ..._arrays.checks import nan_unless
from ..._arrays.gauss import fixed_rule
from ..._arrays.host import numpy_semantics
from ..._arrays.vector import Vector
from ..adaptive import Boxes, first_boxes, integrate_adaptively, top_modes
from ..filament.ring import Scalar
from ..polygon.wires import Winding
from ..precision import epsilon, limit_derivatives
from .prisms import Prisms

# The nodes along each side of a box, by the number of its sides.
_ORDERS = {1: (16,), 2: (12, 12), 3: (8, 6, 6)}

# The most boxes are this many, and a few for each side.
_MOST_BOXES, _BOXES_PER_SIDE = 2048, 16

# The estimate of the error is that of a rule of half the degree, and may exceed the
# tolerance by this factor.
_PESSIMISM = 5

# The boxes for a first derivative are refined toward this error. A derivative of any
# order is NaN if its error may be over the limit, or if it is higher than the last.
_DERIVATIVE_AIM, _DERIVATIVE_LIMIT, _MOST_DERIVATIVES = 3e-5, 3e-3, 4

# Coils that lie apart take this many filaments along each side of both cross-sections.
_DISTANT_ORDER = 3


class Integrand(eqx.Module):
    """A target at `offset` from a thick polygon, in units that make them about one.

    Attributes:
        thick_sides: Whether the target may have a width, and a height.
        flux: Whether the integral is the mutual inductance, and not `g`.
    """

    offset: Vector
    target: Prisms | Winding
    source: Prisms
    thick_sides: tuple[bool, bool] = eqx.field(static=True)
    flux: bool = eqx.field(static=True)

    @property
    def pieces(self) -> int:
        return self.target.side_count if isinstance(self.target, Prisms) else 4

    @property
    def size(self) -> int:
        return 1 if self.flux else 6

    def whole_pieces(self) -> tuple[np.ndarray, np.ndarray]:
        """The middles and half sizes of the boxes that make up the target."""
        across = sum(self.thick_sides)
        middles = np.pad(np.arange(self.pieces)[:, None] + 0.5, ((0, 0), (0, across)))
        return middles, np.tile([0.5] + [1.0] * across, (self.pieces, 1))


class _Refined(NamedTuple):
    """The integral, its boxes, and the relative errors of it and of its derivatives."""

    total: Float[Array, " n"]
    boxes: Boxes
    errors: Float[Array, " orders"]


class _Nodes(NamedTuple):
    """Points from the target's centre, and the current's length and direction there."""

    arms: Vector
    elements: Vector


@numpy_semantics()
def by_fixed_rule(
    pair: Integrand, tolerance: float
) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """The integral for coils that lie well apart, and whether these do."""
    along = int(np.clip(np.ceil(48 / pair.pieces), 3, 16))
    orders = along, *[_DISTANT_ORDER] * sum(pair.thick_sides)
    boxes = (jnp.asarray(x, float) for x in pair.whole_pieces())
    nodes = jax.vmap(functools.partial(_nodes, pair, orders))(*boxes)
    lengths = jax.lax.stop_gradient(nodes.elements).length().sum(-1)
    nodes = jax.tree.map(jnp.ravel, nodes)
    points = nodes.arms + pair.offset

    # Every point of the target is within this distance of a node.
    thickness = jax.lax.stop_gradient(jnp.stack(_half_thickness(pair)))
    between = lengths.max() / along + thickness[0] / 2
    gap = pair.source.distance(points).min() - between
    # On the Bernstein ellipse ρ, a rule of n nodes errs by about 100·ρ⁻²ⁿ.
    decay = np.log(100 / tolerance) / 2
    needed = jnp.maximum(
        thickness.max() * np.sinh(decay / _DISTANT_ORDER),
        lengths.max() / 2 * np.sinh(decay / along),
    )
    is_apart = gap > needed
    # Coils that take the other method wait where nothing is singular.
    points = jax.tree.map(
        lambda x: jnp.where(is_apart, x, 3 * pair.source.reach), points
    )
    field = pair.source.distant_field(points, _DISTANT_ORDER, pair.flux)
    return _terms(nodes, field, pair.flux).sum(-1), is_apart


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def by_adaptive_rule(
    pair: Integrand, wanted: Bool[Array, ""], tolerance: float
) -> Float[Array, " n"]:
    """The integral at any gap, or zero unless it is wanted.

    It is NaN if it does not converge, and so is each derivative that does not.
    """
    found = _refine(pair, wanted, tolerance, for_derivative=False)
    return nan_unless(found.errors[0] <= tolerance, found.total)


@by_adaptive_rule.defjvp
def _(tolerance: float, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """A loop of unknown length cannot run backwards, so it only finds the boxes."""
    pair, wanted = primals
    fixed = jax.lax.stop_gradient(pair)
    found = _refine(fixed, wanted, tolerance, for_derivative=True)
    orders = (found.errors[1:] <= _DERIVATIVE_LIMIT).sum(dtype=found.total.dtype)

    def integral(pair: Integrand) -> Float[Array, " n"]:
        total = limit_derivatives(_over_boxes(found.boxes, pair), orders)
        return nan_unless(found.errors[0] <= tolerance, total)

    return jax.jvp(integral, (pair,), tangents[:1])


@numpy_semantics()
def _refine(
    pair: Integrand, wanted: Bool[Array, ""], tolerance: float, for_derivative: bool
) -> _Refined:
    orders = _ORDERS[1 + sum(pair.thick_sides)]
    # Torques count over the reach, so that one error stands for all six integrals.
    scales = jnp.where(np.arange(pair.size) < 3, 1, 1 / pair.target.reach)

    def over_box(middle: Array, half: Array) -> tuple[Array, Array]:
        """Return ([the integrals, their terms' size, squared errors], errors)."""
        terms = _terms_in_box(pair, middle, half)
        scaled = terms * scales[:, None]
        # What a box leaves unresolved is no wider than the box, so each derivative
        # divides its error by that width.
        powers = np.arange(1 + _MOST_DERIVATIVES)[:, None]
        errors = _errors_by_side(scaled.reshape(-1, *orders)) / half**powers
        worst = errors[0]
        if for_derivative:
            worst = jnp.maximum(worst, errors[1] * (tolerance / _DERIVATIVE_AIM))
        sums = terms.sum(-1), abs(scaled).sum(), (errors**2).sum(1)
        return jnp.hstack(sums), worst[:, None]

    def allowance(sums: Float[Array, " sums"]) -> Float[Array, "1"]:
        """A result that symmetry makes zero cannot be had to a relative error."""
        total, size_of_terms = sums[: pair.size], sums[pair.size]
        size = jnp.linalg.norm(total * scales) + 1e-3 * size_of_terms
        return (_PESSIMISM * tolerance * size + 8 * epsilon() * size_of_terms)[None]

    most = _MOST_BOXES + _BOXES_PER_SIDE * pair.pieces
    boxes = first_boxes(*pair.whole_pieces(), most)
    boxes = boxes._replace(used=jnp.where(wanted, boxes.used, 0))
    sizes = pair.size + 2 + _MOST_DERIVATIVES, 1
    # The boxes' errors have no common sign, so they add up as their squares do.
    sums, boxes, _ = integrate_adaptively(
        over_box, boxes, allowance, sizes, jnp.linalg.norm
    )
    allowed = jnp.where(wanted, allowance(sums), 1)
    # The factor keeps rounding from refusing what the loop has just accepted.
    errors = 0.999 * tolerance * jnp.sqrt(sums[pair.size + 1 :]) / allowed
    return _Refined(sums[: pair.size], boxes, errors)


def _errors_by_side(terms: Float[Array, "n *orders"]) -> Float[Array, " sides"]:
    """The size of the two highest Legendre coefficients along each side of a box."""
    errors = []
    for axis, order in enumerate(terms.shape[1:], start=1):
        along_axis = jnp.moveaxis(terms, axis, 1).reshape(len(terms), order, -1)
        errors.append(jnp.linalg.norm(along_axis.sum(-1) @ top_modes(order)))
    return jnp.stack(errors)


@numpy_semantics()
def _over_boxes(boxes: Boxes, pair: Integrand) -> Float[Array, " n"]:
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def add_box(total: Array, index: Array) -> tuple[Array, None]:
        def add(total: Array) -> Array:
            terms = _terms_in_box(pair, boxes.middle[index], boxes.half[index])
            return total + jnp.where(index < boxes.used, terms.sum(-1), 0)

        return if_any(index < boxes.used, add, total), None

    # With no boxes, this still carries a caller's NaN back to every input's gradient.
    zero = 0 * sum(leaf.sum() for leaf in jax.tree.leaves(pair))
    first = jnp.full(pair.size, zero)
    return jax.lax.scan(add_box, first, jnp.arange(len(boxes.half)))[0]


def _terms_in_box(
    pair: Integrand, middle: Array, half: Array
) -> Float[Array, "n nodes"]:
    nodes = _nodes(pair, _ORDERS[len(middle)], middle, half)
    field = pair.source.field(nodes.arms + pair.offset, pair.flux)
    return _terms(nodes, field, pair.flux)


def _terms(nodes: _Nodes, field: Vector, flux: bool) -> Float[Array, "n nodes"]:
    if flux:
        return nodes.elements.dot(field)[None]
    force = nodes.elements.cross(field)
    return jnp.stack([*force, *nodes.arms.cross(force)])


def _nodes(
    pair: Integrand, orders: tuple[int, ...], middle: Array, half: Array
) -> _Nodes:
    """The product of Gauss rules on one box."""
    places, weights = (
        jnp.asarray(np.meshgrid(*rules, indexing="ij"), float).reshape(len(orders), -1)
        for rules in zip(*map(fixed_rule, orders), strict=True)
    )
    piece = jnp.floor(middle[0])
    middle = middle.at[0].add(-piece)
    along, *rest = middle[:, None] + half[:, None] * places
    across, upward = (rest.pop(0) if thick else 0.0 for thick in pair.thick_sides)
    weight = 2 * (weights * half[:, None]).prod(0)
    if isinstance(pair.target, Prisms):
        start, end = pair.target.side(piece.astype(int)).filament(across, upward)
        return _Nodes(start + (end - start) * along, (end - start) * weight)
    normal, (radius, half_width, half_height), _ = pair.target
    angle, (first, second) = np.pi / 2 * (piece + along), normal.perpendiculars()
    arms = first * jnp.cos(angle) + second * jnp.sin(angle)
    arms *= radius + half_width * across
    elements = normal.cross(arms) * (np.pi / 2 * weight)
    return _Nodes(arms + normal * (half_height * upward), elements)


def _half_thickness(pair: Integrand) -> list[Scalar]:
    """Half the longer side of each cross-section, the target's first."""
    return [
        jnp.maximum(*(x.side(0).halves if isinstance(x, Prisms) else x.section[1:]))
        for x in (pair.target, pair.source)
    ]
