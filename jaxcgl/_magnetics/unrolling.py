"""Writing a small array program out as a list of operations on single numbers.

Each array becomes a NumPy array of indices into that list. Slicing, stacking and the
like then only move indices about, and leave nothing to compile.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

# XLA's CPU compiler cannot keep more than 4000 operations in one function. Past that it
# recomputes shared values, which can take exponential time.
_MOST_STEPS = 3800

_SAME = {
    *("add", "sub", "mul", "div", "neg", "abs", "sign", "sqrt", "rsqrt", "exp", "log"),
    *("min", "max", "square", "ceil", "select_n", "is_finite"),
    *("eq", "ne", "lt", "le", "gt", "ge"),
}
_ELEMENTWISE: dict[str, Callable] = {
    **{name: getattr(lax, name) for name in _SAME},
    **{name: getattr(lax, f"bitwise_{name}") for name in ("and", "or", "xor", "not")},
    "add_any": lax.add,
}
_FOLDS = {
    "reduce_sum": lax.add,
    "reduce_or": lax.bitwise_or,
    "reduce_and": lax.bitwise_and,
}


class Step(NamedTuple):
    """`function(*earlier results, *constants)`; without one, an input or constant."""

    function: Callable | None
    reads: tuple[int, ...] = ()
    constants: tuple = ()


class Program(NamedTuple):
    """The steps that matter, by index. The arguments' elements come first, in order."""

    steps: dict[int, Step]
    results: list[int]
    types: list[np.dtype]  # of the results


class CannotUnroll(Exception):
    pass


@functools.lru_cache(256)
def unroll(jaxpr: Jaxpr) -> Program | None:
    """None if it is too long, branches, loops, or has an operation not known here."""
    tape = Tape(2 * _MOST_STEPS)
    try:
        inputs = [tape.inputs(x.aval) for x in jaxpr.invars]
        results = [int(i) for x in tape.run(jaxpr, inputs) for i in np.ravel(x)]
    except (CannotUnroll, KeyError, TypeError):  # A later JAX may rename parameters.
        return None
    needed = set(results)
    for index in reversed(range(len(tape.steps))):
        if index in needed:
            needed.update(tape.steps[index].reads)
    steps = {index: tape.steps[index] for index in sorted(needed)}
    types = [x.dtype for x in result_types(jaxpr) for _ in range(x.size)]
    return Program(steps, results, types) if len(steps) <= _MOST_STEPS else None


def result_types(source: Jaxpr | JaxprEqn) -> list[Any]:
    return [variable.aval for variable in source.outvars]


class Tape:
    """The steps so far, of which no two are the same."""

    def __init__(self, limit: int):
        self.limit = limit
        self.steps: list[Step] = []
        self.indices: dict[Any, int] = {}

    def inputs(self, aval: Any) -> np.ndarray:
        if not is_plain(aval):
            raise CannotUnroll
        places = [self.record(Step(None), len(self.steps)) for _ in range(aval.size)]
        return np.array(places).reshape(aval.shape)

    def constants(self, value: Any, dtype: np.dtype) -> np.ndarray:
        numbers = np.asarray(value, dtype)
        return np.fromiter(map(self.constant, numbers.flat), int).reshape(numbers.shape)

    def constant(self, x: np.generic) -> int:
        return self.record(Step(None, (), (x,)), (x.dtype, x.tobytes()))

    def record(self, step: Step, key: Any = None) -> int:
        index = self.indices.setdefault(step if key is None else key, len(self.steps))
        if index == len(self.steps):
            self.steps.append(step)
        if index > self.limit:
            raise CannotUnroll
        return index

    def compute(self, function: Callable, *reads: int, constants: tuple = ()) -> int:
        """Derivatives add many zeros and negations, which need no step of their own."""
        if function is lax.add:
            for one, other in (reads, reads[::-1]):
                if self.steps[other] == Step(None, (), (0,)):
                    return one
                if self.steps[other].function is lax.neg:
                    return self.compute(lax.sub, one, *self.steps[other].reads)
        return self.record(Step(function, reads, constants))

    def run(self, jaxpr: Jaxpr, inputs: list[np.ndarray]) -> list[np.ndarray]:
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

        def read(x: Any) -> np.ndarray:
            is_literal = isinstance(x, Literal)
            return self.constants(x.val, x.aval.dtype) if is_literal else known[x]

        for equation in jaxpr.eqns:
            if not all(map(is_plain, result_types(equation))):
                raise CannotUnroll
            results = self.apply(equation, list(map(read, equation.invars)))
            known.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def call(self, closed: ClosedJaxpr, inputs: list[np.ndarray]) -> list[np.ndarray]:
        if not all(is_plain(x.aval) for x in closed.jaxpr.constvars):
            raise CannotUnroll
        constants = [self.constants(x, x.dtype) for x in closed.consts]
        return self.run(closed.jaxpr, constants + inputs)

    def apply(self, equation: JaxprEqn, inputs: list[np.ndarray]) -> list[np.ndarray]:
        name, params = equation.primitive.name, equation.params
        if name == "fused" and not params["depth"]:
            return self.run(params["jaxpr"], inputs)
        if name in ("jit", "custom_jvp_call"):
            return self.call(params.get("jaxpr") or params["call_jaxpr"], inputs)
        if name == "iota":
            counts = np.indices(params["shape"])[params["dimension"]]
            return [self.constants(counts, params["dtype"])]
        if name == "div" and result_types(equation)[0].dtype.kind != "f":
            raise CannotUnroll
        if name == "split":
            return np.split(inputs[0], np.cumsum(params["sizes"])[:-1], params["axis"])
        if name == "unstack":
            return list(np.moveaxis(inputs[0], params["axis"], 0))
        if name in _MOVES:
            return [_MOVES[name](*inputs, **params)]
        if name in _FOLDS:
            table = np.moveaxis(inputs[0], params["axes"], range(len(params["axes"])))
            inputs = list(table.reshape(-1, *result_types(equation)[0].shape))
        function = self.on_elements(name, params)
        if not any(x.ndim for x in inputs):  # as nearly all are
            return [np.array(function(*map(int, inputs)))]
        rows = np.broadcast_arrays(*inputs)
        places = map(function, *(row.ravel().tolist() for row in rows))
        return [np.reshape(list(places), rows[0].shape)]

    def on_elements(self, name: str, params: dict) -> Callable[..., int]:
        if name in _ELEMENTWISE and params.get("out_dtype") is None:
            return functools.partial(self.compute, _ELEMENTWISE[name])
        if name in _FOLDS:
            combine = functools.partial(self.compute, _FOLDS[name])
            return lambda *terms: functools.reduce(combine, terms)
        if name == "convert_element_type":
            to = (params["new_dtype"],)
            return functools.partial(
                self.compute, lax.convert_element_type, constants=to
            )
        if name == "integer_pow":
            return functools.partial(self.power, params["y"])
        raise CannotUnroll

    def power(self, exponent: int, base: int) -> int:
        if exponent < 0:
            base, exponent = self.compute(lax.reciprocal, base), -exponent
        if exponent == 0:
            return self.compute(lax.integer_pow, base, constants=(0,))
        if exponent == 1:
            return base
        root = self.power(exponent // 2, base)
        square = self.compute(lax.mul, root, root)
        return self.compute(lax.mul, square, base) if exponent % 2 else square


def is_plain(aval: Any) -> bool:
    """Whether it is a small array of real numbers, and not a key or a token."""
    dtype = getattr(aval, "dtype", None)
    real = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    return real and 0 < aval.size <= _MOST_STEPS


def _slice(x: Any, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    return x[(*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)]


def _broadcast(x: Any, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    new = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(x, new), shape)


def _pad(x: Any, filler: Any, padding_config: Any) -> Any:
    if any(min(*sides) < 0 or between for *sides, between in padding_config):
        raise CannotUnroll
    return np.pad(x, [sides[:2] for sides in padding_config], constant_values=filler)


def _reshape(x: Any, new_sizes: Any, dimensions: Any, **_: Any) -> Any:
    return np.transpose(x, dimensions or range(x.ndim)).reshape(new_sizes)


_MOVES: dict[str, Callable] = {
    "slice": _slice,
    "broadcast_in_dim": _broadcast,
    "pad": _pad,
    "reshape": _reshape,
    "squeeze": lambda x, dimensions: np.squeeze(x, dimensions),
    "transpose": lambda x, permutation: np.transpose(x, permutation),
    "stack": lambda *x, axis: np.stack(x, axis),
    "concatenate": lambda *x, dimension: np.concatenate(x, dimension),
    "stop_gradient": lambda x: x,
}
