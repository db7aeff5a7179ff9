"""Bounds on the learned model over sets of poses, in the units of `scaled_wrench`.

The network's own code gives the features and the chain rule. Its hidden layer is
bounded as the plain layer that it equals, so that code may sum in any order.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._learning.learned import Part
from .._learning.network import Network, Shares, hidden_unit, potential_through
from .._magnetics.potential import Potential
from .cell import Cell, Tube, subdivided
from .numbers.enclosure import Enclosure
from .numbers.interval import Interval
from .numbers.rounded import LOOSE, Rounded, roundings

# From coils to (s, u, v, w) takes at most 31 roundings, of numbers within one.
_INPUT_ERROR = roundings(32)
# From the potential to g takes at most 140: directions, the distance, and its powers.
_OUTPUT_ERROR = roundings(160)
_PARTS = 3  # along each side of a cell, for its rounding


class Layer(NamedTuple):
    """`Σ output · φ(features @ weights + bias)`, with mirrored units written out."""

    weights: Float[np.ndarray, "features units"]
    bias: Float[np.ndarray, " units"]
    output: Float[np.ndarray, " units"]

    @staticmethod
    def of(network: Network) -> "Layer":
        even, odd, bias, output = (
            np.asarray(x, np.float64)
            for x in (network.even, network.odd, network.bias, network.output)
        )
        weights = np.block([[even, even], [odd, -odd]])
        return Layer(weights, np.tile(bias, 2), np.append(output, -output))


def model_size(part: Part, tube: Tube) -> Float[np.ndarray, "..."]:
    """Bounds force plus either torque; infinite unless the model is analytic there."""
    s, u, v, w = tube.invariants()
    radial, du, dv, dw = _potential(part, _enclose, s, u, v, w)
    sizes = [x.magnitude for x in (radial + u * du + v * dv, du, dv, dw)]
    torque = np.maximum(sizes[1], sizes[2]) + sizes[3]
    return or_infinity(tube.normal_size * np.hypot(sum(sizes[:3]), torque))


def model_scale(part: Part, cells: Cell) -> Float[np.ndarray, " cells"]:
    """About how large the model's force and torque are in the middle of each cell."""
    pose = Tube.real(Cell(cells.middle, 0 * cells.radius)).invariants()
    potential = _potential(part, _enclose, *pose)
    _, u, v, w, radial, du, dv, dw = (x.real.middle for x in (*pose, *potential))
    first, second, both = 1 - u**2, 1 - v**2, w - u * v
    force = radial**2 + first * du**2 + second * dv**2 + 2 * both * du * dv
    torque = (1 - w**2) * dw**2 + np.minimum(
        first * du**2 + 2 * (v - u * w) * du * dw,
        second * dv**2 + 2 * (u - v * w) * dv * dw,
    )
    return np.sqrt(force + torque)


def model_rounding(part: Part, cells: Cell) -> Float[np.ndarray, " cells"]:
    """Bounds how far float32 takes the model from its exact value in each cell."""
    boxes = Cell(*(x.reshape(-1, 4) for x in subdivided(cells, _PARTS)))
    exact = [x.real for x in Tube.real(boxes).invariants()]
    sizes = [exact[0].magnitude, *np.ones((3, len(boxes.middle)))]
    inputs = Rounded.inputs(exact, [_INPUT_ERROR * size for size in sizes])
    potential = _potential(part, _round, *inputs)

    # The force is −radial along e, plus du and dv times the axes' parts across it.
    radial, du, dv, dw = (x.error for x in potential)
    error = np.sqrt(radial**2 + (du + dv) ** 2 + (np.maximum(du, dv) + dw) ** 2)
    radial, du, dv, dw = (x.span.magnitude for x in potential)
    error += _OUTPUT_ERROR * (radial + 3 * (du + dv) + dw)
    return or_infinity(error).reshape(-1, _PARTS**4).max(1)


def or_infinity(bound: Any) -> np.ndarray:
    return np.where(np.isnan(bound), np.inf, bound)


def _potential(part: Part, through: Callable, *pose: Any) -> Potential:
    layer = functools.partial(through, Layer.of(part.network))
    evens, shares = len(part.network.even), Shares.of(part.shapes)
    return potential_through(layer, evens, shares, *pose)


def _enclose(layer: Layer, features: list[Enclosure]) -> list[Enclosure]:
    """The layer's value, and then its derivative in each feature."""
    weights, bias, output = layer
    value, slope = hidden_unit(Enclosure.stack(features) @ weights + bias)
    total, gradient = value @ output[:, None], slope @ (weights * output).T
    return [total[..., 0], *(gradient[..., k] for k in range(len(weights)))]


def _round(layer: Layer, features: list[Rounded]) -> list[Rounded]:
    """The layer's value, and then its derivative in each feature.

    Every unit sees the same rounded features, so their errors pass through the whole
    layer's Jacobian, in which the units largely cancel.
    """
    weights, bias, output = layer
    count, units = weights.shape
    spans = Interval.stack([x.span for x in features])
    value, slope, curvature = _unit_ranges(spans @ weights + bias)
    pulls = (weights * output).T
    exact = _beside(value @ output[:, None], slope @ pulls)
    hessian = curvature @ (pulls[:, :, None] * weights.T[:, None]).reshape(units, -1)
    jacobian = Interval.stack(
        [exact[:, 1:], *(hessian[:, k::count] for k in range(count))]
    )

    # The layer's own roundings, each at its worst: of the sum into a unit, of the
    # unit, and of the sum over units. That takes |φ'| ≤ 0.65 and |φ''| ≤ 2.
    # A unit whose sum is computed twice has a gain of 2.315 in place of 2, which the
    # two spare roundings of `shift` cover.
    shift = roundings(count + 3) * (spans.magnitude @ abs(weights) + abs(bias))
    values, slopes = 0.65 * shift, 2 * shift
    values += roundings(3 + LOOSE + units + 2) * (value.magnitude + values)
    slopes += roundings(8 + 2 * LOOSE + units + 4) * (slope.magnitude + slopes)
    own = np.hstack([values @ abs(output)[:, None], slopes @ abs(pulls)])

    moves = Interval.stack([x.slopes for x in features])[..., None, :] @ jacobian
    rests = np.stack([x.rest for x in features], axis=-1)
    rest = np.einsum("bf,bfo->bo", rests, jacobian.magnitude) + own
    span = exact.widened(own)
    return [
        Rounded(span[:, k], moves[:, :, 0, k], rest[:, k]) for k in range(count + 1)
    ]


def _unit_ranges(x: Interval) -> tuple[Interval, Interval, Interval]:
    """`φ`, its slope `−2xφ²`, and its curvature `φ²(6 − 8φ)`."""
    value = (x.square() + 1.0).reciprocal()
    square = value.square()
    slope = x * square * -2.0
    slope = Interval(np.maximum(slope.low, -0.65), np.minimum(slope.high, 0.65))
    return value, slope, square * (6.0 - value * 8.0)


def _beside(left: Interval, right: Interval) -> Interval:
    return Interval(
        np.hstack([left.low, right.low]), np.hstack([left.high, right.high])
    )
