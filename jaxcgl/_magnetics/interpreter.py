"""Running a small traced program on Python's own numbers, so that XLA need not compile.

The program is unrolled as far as its first branch, and that stretch is run to see which
way to go on. Each stretch is kept, under the choices that lead to it.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn
from jax.interpreters.partial_eval import dce_jaxpr

from .cpu_loop import batch_shape
from .transcription import transcribe
from .unrolling import CannotUnroll, Step, Tape, is_plain, result_types, unroll

_MOST_STEPS = 30_000  # outside the fused stages
_LONGEST_SCAN = 16


class _Stretch(NamedTuple):
    run: Callable[[list], list]  # from the values so far to those that follow
    end: int | list[np.ndarray]  # where to find the next choice, or else the results


class Interpreter:
    """A program, to be called on arrays. It gives None for what it cannot run."""

    def __init__(self, closed: ClosedJaxpr):
        wanted = [True] * len(closed.out_avals)
        self.closed = closed.replace(jaxpr=dce_jaxpr(closed.jaxpr, wanted, True)[0])
        self.stretches: dict[tuple[int, ...], _Stretch | None] = {}
        if not all(map(is_plain, closed.in_avals)):
            self.stretches[()] = None

    def __call__(self, arrays: list) -> list[np.ndarray] | None:
        if () in self.stretches and self.stretches[()] is None:
            return None
        inputs = map(np.asarray, arrays, (x.dtype for x in self.closed.in_avals))
        values = [number for x in inputs for number in x.ravel().tolist()]
        try:
            places = self._follow(values)
            with np.errstate(over="ignore"):
                return places and [
                    np.array([values[i] for i in x.flat], kind.dtype).reshape(x.shape)
                    for x, kind in zip(places, self.closed.out_avals, strict=True)
                ]
        except (ArithmeticError, ValueError):  # Python raises where XLA gives NaN.
            return None

    def _follow(self, values: list) -> list[np.ndarray] | None:
        """Add every value of the program to its inputs, and say which are results."""
        choices: tuple[int, ...] = ()
        while True:
            if choices not in self.stretches:
                _Explorer(self.stretches).explore(self.closed, values)
            if (stretch := self.stretches[choices]) is None:
                return None
            values += stretch.run(values)
            if not isinstance(stretch.end, int):
                return stretch.end
            choices += (values[stretch.end],)


class _Explorer(Tape):
    """A tape that knows its inputs, and so can follow branches."""

    def __init__(self, stretches: dict):
        super().__init__(_MOST_STEPS)
        self.stretches = stretches
        self.choices: tuple[int, ...] = ()

    def explore(self, closed: ClosedJaxpr, values: list) -> None:
        try:
            inputs = [self.inputs(x) for x in closed.in_avals]
            self.values = values[: len(self.steps)]
            self.close(self.call(closed, inputs))
        except (CannotUnroll, KeyError, TypeError):  # as in `unroll`
            self.stretches[self.choices] = None

    def close(self, end: Any) -> None:
        if self.choices not in self.stretches:
            steps = dict(enumerate(self.steps[len(self.values) :], len(self.values)))
            self.stretches[self.choices] = _Stretch(transcribe(steps, list(steps)), end)
        self.values += self.stretches[self.choices].run(self.values)

    def apply(self, equation: JaxprEqn, inputs: list[np.ndarray]) -> list[np.ndarray]:
        name, params = equation.primitive.name, equation.params
        if name == "fused":
            return self.stage(inputs, **params)
        if name == "custom_vmap_call":
            return self.call(params["call"], inputs)
        if name == "scan":
            return self.scan(inputs, params)
        if name == "cond":
            self.close(int(inputs[0]))
            self.choices += (self.values[inputs[0]],)
            return self.call(params["branches"][self.choices[-1]], inputs[1:])
        return super().apply(equation, inputs)

    def scan(self, inputs: list, params: dict) -> list[np.ndarray]:
        step, start = params["jaxpr"], params["num_consts"]
        end = start + params["num_carry"]
        fixed, carry, rows = inputs[:start], inputs[start:end], inputs[end:]
        stacks = len(step.out_avals) > len(carry)
        if stacks or params["reverse"] or params["length"] > _LONGEST_SCAN:
            raise CannotUnroll
        for index in range(params["length"]):
            carry = self.call(step, fixed + carry + [x[index, ...] for x in rows])
        return carry

    def stage(self, inputs: list, jaxpr: Jaxpr, depth: int, summed: bool) -> list:
        """One call of the stage's own function for each element of its batch."""
        batch, types = batch_shape(inputs, depth), result_types(jaxpr)
        ends = np.cumsum([x.size for x in types])

        def call(reads: np.ndarray) -> list[int]:
            both = self.record(Step(_transcribed(jaxpr), tuple(reads.tolist())))
            return [
                self.record(Step(operator.getitem, (both,), (i,)))
                for i in range(ends[-1])
            ]

        rows = (x.reshape(*x.shape[:depth], -1) for x in inputs)
        table = np.concatenate(
            [np.broadcast_to(x, (*batch, x.shape[-1])) for x in rows], -1
        )
        table = np.apply_along_axis(call, -1, table)
        if summed:
            total = self.on_elements("reduce_sum", {})
            table = np.apply_along_axis(lambda x: total(*x.tolist()), depth - 1, table)
        parts = zip(np.split(table, ends[:-1], -1), types, strict=True)
        return [x.reshape(x.shape[:-1] + kind.shape) for x, kind in parts]


@functools.lru_cache(256)
def _transcribed(jaxpr: Jaxpr) -> Callable[[list], list]:
    program = unroll(jaxpr)
    if program is None:
        raise CannotUnroll
    return transcribe(program.steps, program.results)
