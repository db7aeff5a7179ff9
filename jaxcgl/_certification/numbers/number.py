"""What the kinds of number share."""

import abc
from typing import Any, Self


class Number(abc.ABC):
    """The operators that follow from the others. Plain operands are real constants."""

    __array_ufunc__ = None  # An array on the left leaves the operation to this class.

    @abc.abstractmethod
    def __add__(self, other: Any) -> Self: ...

    @abc.abstractmethod
    def __mul__(self, other: Any) -> Self: ...

    @abc.abstractmethod
    def __neg__(self) -> Self: ...

    @abc.abstractmethod
    def square(self) -> Self: ...

    def reciprocal(self) -> Self:
        raise NotImplementedError(f"A {type(self).__name__} has no reciprocal.")

    def __radd__(self, other: Any) -> Self:
        return self + other

    def __rmul__(self, other: Any) -> Self:
        return self * other

    def __sub__(self, other: Any) -> Self:
        return self + -other

    def __rsub__(self, other: Any) -> Self:
        return -self + other

    def __rtruediv__(self, other: float) -> Self:
        return self.reciprocal() if other == 1 else NotImplemented

    def __pow__(self, power: int) -> Self:
        return self.square() if power == 2 else NotImplemented
