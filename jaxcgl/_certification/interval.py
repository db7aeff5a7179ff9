"""Real interval arithmetic."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

# Each result is widened by this share of its size: 16 times the rounding of float64.
_OUTWARD = 2.0**-49


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Interval:
    """The numbers from `low` to `high`. NaN ends mean that nothing is known."""

    low: Any
    high: Any

    @staticmethod
    def around(middle: Any, radius: Any) -> "Interval":
        return _outward(middle - radius, middle + radius)

    @property
    def magnitude(self) -> Array:
        return jnp.maximum(-self.low, self.high)

    def __add__(self, other: Any) -> "Interval":
        if isinstance(other, Interval):
            return _outward(self.low + other.low, self.high + other.high)
        return _outward(self.low + other, self.high + other)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __sub__(self, other: Any) -> "Interval":
        return self + -other

    def __mul__(self, other: Any) -> "Interval":
        ends = (other.low, other.high) if isinstance(other, Interval) else (other,)
        products = [a * b for a in (self.low, self.high) for b in ends]
        low, high = (functools.reduce(f, products) for f in (jnp.minimum, jnp.maximum))
        return _outward(low, high)

    def square(self) -> "Interval":
        nearest = jnp.maximum(jnp.maximum(self.low, -self.high), 0.0)
        return _outward(nearest**2, self.magnitude**2)

    def reciprocal(self) -> "Interval":
        """Of a positive interval; any other gives NaN."""
        low, high = self._positive()
        return _outward(1 / high, 1 / low)

    def sqrt(self) -> "Interval":
        """Of a positive interval; any other gives NaN."""
        low, high = self._positive()
        return _outward(jnp.sqrt(low), jnp.sqrt(high))

    def sum(self) -> "Interval":
        slack = _OUTWARD * self.low.size * self.magnitude.sum()
        return Interval(self.low.sum() - slack, self.high.sum() + slack)

    def toward_zero(self) -> "Interval":
        """This interval times [0, 1]."""
        return Interval(jnp.minimum(self.low, 0.0), jnp.maximum(self.high, 0.0))

    def _positive(self) -> tuple[Array, Array]:
        factor = jnp.where(self.low > 0, 1.0, jnp.nan)
        return self.low * factor, self.high * factor


def cos_sin(middle: Array, radius: Array) -> tuple[Interval, Interval]:
    """Cosine and sine within `radius` of `middle`, by Taylor's theorem."""

    def enclose(value: Array, slope: Array) -> Interval:
        reach = abs(slope) * radius + radius**2 / 2 + _OUTWARD
        return Interval(
            jnp.maximum(value - reach, -1.0), jnp.minimum(value + reach, 1.0)
        )

    cos, sin = jnp.cos(middle), jnp.sin(middle)
    return enclose(cos, sin), enclose(sin, cos)


def _outward(low: Array, high: Array) -> Interval:
    return Interval(low - _OUTWARD * abs(low), high + _OUTWARD * abs(high))
