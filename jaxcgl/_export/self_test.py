"""The self-test's cases for a model of a pair of coils, with Python's results."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._bodies.coupling import interaction_matrix
from .._bodies.quadratic_form import Coupling
from .._certification.certificate import Certificate
from .._control.allocation import allocate
from .._control.amplitudes import Amplitudes
from .._geometry.coil import Coil
from .._geometry.pose import Pose
from .._learning.learned import Learned
from .._learning.regions import Separation
from .._learning.shapes import Shape
from .body_values import both_cases
from .literals import constant
from .pairings import NO_SCALE, Pairing, pairings

_POSES = 6  # For each pairing, in the learned range and again in the certified one.
_USUAL_SCALE = 0.3
_DAMPING = 1e-2


class _Coil(NamedTuple):
    """The arguments of `Coil`, from which it can be built in either precision."""

    radius: float
    turns: float
    center: np.ndarray
    axis: np.ndarray
    width: float
    height: float


class _Body(NamedTuple):
    coils: list[_Coil]
    position: np.ndarray
    rotation: np.ndarray
    sine: np.ndarray
    cosine: np.ndarray

    def placed(self) -> tuple[Coil, Pose]:
        return _stacked(self.coils), Pose(self.position, self.rotation)


def values(model: Learned, certificate: Certificate | None) -> str:
    """The same for every export of one model and certificate."""
    rng, listed = np.random.default_rng(0), pairings(model)
    spans = [x.separation for x in (model, certificate) if x is not None]
    with jax.enable_x64(True):
        pairs = _pair_cases(rng, model, certificate, listed, spans)
        return "\n".join(
            [pairs, *_body_case(rng, model, certificate, listed[-1], spans[-1])]
        )


def _pair_cases(
    rng: np.random.Generator,
    model: Learned,
    certificate: Certificate | None,
    listed: list[Pairing],
    spans: list[Separation],
) -> str:
    drawn = []
    for pairing in listed:
        scale = _scale(pairing)
        for low, high in spans * _POSES:
            distance = scale * low * min(high / low, 8) ** (rng.uniform(0.1, 0.99) ** 2)
            target = _coil(rng, pairing.target, scale, distance * _direction(rng))
            source = _coil(rng, pairing.source, scale, np.zeros(3))
            drawn.append((target, source, pairing.scale != NO_SCALE, distance))
    targets, sources, *_ = zip(*drawn, strict=True)

    g = np.asarray(model(_stacked(targets), _stacked(sources)))
    bounds = _in_each_precision(
        certificate,
        (len(g), 2),
        lambda c: c.bound(_stacked(targets), _stacked(sources)),
    )
    cases = [
        (target[:4], source[:4], target[4:], source[4:], *rest, g[k], bounds[:, k])
        for k, (target, source, *rest) in enumerate(drawn)
    ]
    return constant("pair_case pairs[]", cases)


def _body_case(
    rng: np.random.Generator,
    model: Learned,
    certificate: Certificate | None,
    pairing: Pairing,
    span: Separation,
) -> list[str]:
    scale, (low, high) = _scale(pairing), span
    distance = scale * math.sqrt(low * min(high, 2 * low))
    offset = min(distance - scale * low, scale) / 8  # Every pair stays in the range.

    def body(shape: Shape, position: np.ndarray) -> _Body:
        coils = [
            _coil(rng, shape, scale, offset * _direction(rng))._replace(axis=axis)
            for axis in np.eye(3)
        ]
        turn = np.linalg.qr(rng.normal(size=(3, 3))).Q
        turn *= np.sign(np.linalg.det(turn))
        return _Body(coils, position, turn, *rng.normal(size=(2, 3)))

    origin = scale * _direction(rng)
    target = body(pairing.target, origin + distance * _direction(rng))
    source = body(pairing.source, origin)
    matrix = np.asarray(
        interaction_matrix(*target.placed(), *source.placed(), model=model)
    )
    peaks = [np.hypot(x.sine, x.cosine) for x in (target, source)]
    bounds = _in_each_precision(
        certificate,
        (2,),
        lambda c: c.wrench_bound(*target.placed(), *source.placed(), *peaks) / 2,
    )
    bodies = [
        ([x[:4] for x in coils], [x[4:] for x in coils], *rest)
        for coils, *rest in (target, source)
    ]
    wrench = matrix @ rng.normal(size=9)
    return [
        constant("body_case bodies[]", bodies),
        constant("cgl_real body_distance", distance),
        constant("cgl_real columns[9][6]", matrix.T),
        constant("cgl_real wrench_bounds[2][2]", bounds),
        constant(
            "allocation_case allocations[]",
            [
                _allocation_case(matrix, wrench, "source", source, math.inf, scale),
                _allocation_case(matrix, wrench, "target", target, 0.01, 0.0),
            ],
        ),
        both_cases(rng, Coupling(jnp.asarray(matrix), (3, 3)), scale),
    ]


def _allocation_case(
    matrix: np.ndarray, wrench: Any, side: str, body: _Body, limit: float, length: float
) -> tuple:
    given: Any = {side: Amplitudes(body.sine, body.cosine)}
    found = allocate(
        matrix, wrench, **given, limit=limit, damping=_DAMPING, length=length or None
    )
    settings = f"CGL_{side.upper()}_GIVEN", limit, _DAMPING, length
    found = jax.device_get(found)
    currents = found.amplitudes.sine, found.amplitudes.cosine
    return settings, wrench, *currents, found.wrench, found.saturated


def _in_each_precision(
    certificate: Certificate | None,
    shape: tuple[int, ...],
    bound: Callable[[Certificate], Any],
) -> np.ndarray:
    """A bound in float64, and then in float32."""
    bounds = np.full((2, *shape), np.inf)
    if certificate is not None:
        for row, x64 in enumerate((True, False)):
            with jax.enable_x64(x64):
                cast = jax.tree.map(
                    lambda x: jnp.asarray(x, float), jax.device_get(certificate)
                )
                bounds[row] = bound(cast)
    return bounds


def _scale(pairing: Pairing) -> float:
    return _USUAL_SCALE if isinstance(pairing.scale, str) else pairing.scale


def _coil(rng: np.random.Generator, shape: Shape, scale: float, center: Any) -> _Coil:
    radius, width, height = (size * scale for size in shape)
    return _Coil(radius, 100.0, center, rng.normal(size=3), width, height)


def _stacked(coils: Any) -> Coil:
    return Coil(*map(np.array, zip(*coils, strict=True)))


def _direction(rng: np.random.Generator) -> np.ndarray:
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)
