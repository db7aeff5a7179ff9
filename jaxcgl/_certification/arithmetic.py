"""Two kinds of number that `Network.potential` can be run on, to bound it.

Each operation is compiled by itself, and driven from Python over a batch of cells.
Fused into one program, the network's interval arithmetic takes XLA ten times as long to
build.
"""

import abc
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .interval import Interval

UNIT_ROUNDOFF = 2.0**-24  # of float32

# A root or a reciprocal may be an ulp out, or be computed from one that is.
_LOOSE = 4


class _Number(abc.ABC):
    """The operators that follow from the others. Plain operands are real constants."""

    @abc.abstractmethod
    def __add__(self, other: Any) -> Self: ...

    @abc.abstractmethod
    def __mul__(self, other: Any) -> Self: ...

    @abc.abstractmethod
    def __neg__(self) -> Self: ...

    @abc.abstractmethod
    def square(self) -> Self: ...

    @abc.abstractmethod
    def reciprocal(self) -> Self: ...

    def __radd__(self, other: float) -> Self:
        return self + other

    def __rmul__(self, other: float) -> Self:
        return self * other

    def __sub__(self, other: Any) -> Self:
        return self + -other

    def __rsub__(self, other: float) -> Self:
        return -self + other

    def __rtruediv__(self, other: float) -> Self:
        return self.reciprocal() if other == 1 else NotImplemented

    def __pow__(self, power: int) -> Self:
        return self.square() if power == 2 else NotImplemented


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Enclosure(_Number):
    """The complex numbers `x + i·τ·y`, with `x` in `real` and `y` in `imaginary`.

    One coordinate of the pose is complex, and `τ` in [−1, 1] is its imaginary part over
    the largest that it takes. Every enclosure shares that `τ`, so imaginary parts keep
    their signs, and cancel in a sum as derivatives would.

    Roots and reciprocals give NaN unless the real part is positive throughout. A finite
    result therefore proves that the expression is analytic.
    """

    real: Interval
    imaginary: Interval

    @property
    @jax.jit
    def magnitude(self) -> Array:
        return jnp.sqrt(self.real.magnitude**2 + self.imaginary.magnitude**2)

    @jax.jit
    def __add__(self, other: Any) -> "Enclosure":
        if isinstance(other, Enclosure):
            return Enclosure(self.real + other.real, self.imaginary + other.imaginary)
        return Enclosure(self.real + other, self.imaginary)

    @jax.jit
    def __neg__(self) -> "Enclosure":
        return Enclosure(-self.real, -self.imaginary)

    @jax.jit
    def __mul__(self, other: Any) -> "Enclosure":
        if not isinstance(other, Enclosure):
            return Enclosure(self.real * other, self.imaginary * other)
        return Enclosure(
            self.real * other.real - (self.imaginary * other.imaginary).toward_zero(),
            self.real * other.imaginary + self.imaginary * other.real,
        )

    @jax.jit
    def square(self) -> "Enclosure":
        real = self.real.square() - self.imaginary.square().toward_zero()
        return Enclosure(real, self.real * self.imaginary * 2.0)

    @jax.jit
    def reciprocal(self) -> "Enclosure":
        # 1/z = conj(z)/|z|², and its real part is at most 1/Re z.
        inverse = self._modulus_squared().reciprocal()
        real = Interval((self.real * inverse).low, self.real.reciprocal().high)
        return Enclosure(real, -self.imaginary * inverse)

    @jax.jit
    def sqrt(self) -> "Enclosure":
        # Re √z = sqrt((|z| + Re z)/2), at least sqrt(Re z); and Im √z = Im z/(2 Re √z).
        upper = ((self._modulus_squared().sqrt() + self.real) * 0.5).sqrt()
        real = Interval(self.real.sqrt().low, upper.high)
        return Enclosure(real, self.imaginary * (real * 2.0).reciprocal())

    @jax.jit
    def sum(self) -> "Enclosure":
        return Enclosure(self.real.sum(), self.imaginary.sum())

    def _modulus_squared(self) -> Interval:
        return self.real.square() + self.imaginary.square().toward_zero()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rounded(_Number):
    """A real number in `exact`, of which float32 computes a value within `error`."""

    exact: Interval
    error: Any

    @property
    @jax.jit
    def magnitude(self) -> Array:
        """Bounds the exact value and the computed one."""
        return self.exact.magnitude + self.error

    @jax.jit
    def __add__(self, other: Any) -> "Rounded":
        if isinstance(other, Rounded):
            return _rounded(self.exact + other.exact, self.error + other.error)
        return _rounded(self.exact + other, self.error + UNIT_ROUNDOFF * abs(other))

    @jax.jit
    def __neg__(self) -> "Rounded":
        return Rounded(-self.exact, self.error)

    @jax.jit
    def __mul__(self, other: Any) -> "Rounded":
        if not isinstance(other, Rounded):
            return _rounded(self.exact * other, self.error * abs(other), 2)
        error = self.error * other.magnitude + self.exact.magnitude * other.error
        return _rounded(self.exact * other.exact, error)

    @jax.jit
    def square(self) -> "Rounded":
        return _rounded(self.exact.square(), 2 * self.error * self.magnitude)

    @jax.jit
    def reciprocal(self) -> "Rounded":
        slope = self._computed().reciprocal().high ** 2
        return _rounded(self.exact.reciprocal(), self.error * slope, _LOOSE)

    @jax.jit
    def sqrt(self) -> "Rounded":
        return _rounded(
            self.exact.sqrt(), self.error / (2 * self._computed().sqrt().low), _LOOSE
        )

    @jax.jit
    def sum(self) -> "Rounded":
        """In any order."""
        count = self.exact.low.size
        gamma = count * UNIT_ROUNDOFF / (1 - count * UNIT_ROUNDOFF)
        return Rounded(
            self.exact.sum(), self.error.sum() + gamma * self.magnitude.sum()
        )

    @jax.jit
    def hidden_unit(self) -> tuple["Rounded", "Rounded"]:
        """`φ = 1/(1 + x²)` and its slope, using `|φ'| ≤ 0.65` and `|φ''| ≤ 2`."""
        value = (self.exact.square() + 1.0).reciprocal()
        slope = self.exact * value.square() * -2.0
        slope = Interval(jnp.maximum(slope.low, -0.65), jnp.minimum(slope.high, 0.65))
        return (
            _rounded(value, 0.65 * self.error, 3 + _LOOSE),
            _rounded(slope, 2 * self.error, 8 + 2 * _LOOSE),
        )

    def _computed(self) -> Interval:
        return self.exact + Interval(-self.error, self.error)


def _rounded(exact: Interval, carried: Array, roundings: int = 1) -> Rounded:
    """A result with the error that its operands carried, and roundings of its own."""
    share = 1.001 * roundings * UNIT_ROUNDOFF
    return Rounded(exact, carried + share * (exact.magnitude + carried))
