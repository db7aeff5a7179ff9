"""Writing an unrolled program out as a Python function, one line to a step.

A loop over the steps would take several times as long. The function works on Python's
floats, so a program in float32 is rounded only at its end.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax

from .unrolling import Step

_SYMBOLS = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_SYMBOLS |= {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_SYMBOLS |= {"bitwise_and": "&", "bitwise_or": "|", "bitwise_xor": "^"}
_FORMULAS: dict[Callable, str] = {
    **{getattr(lax, name): f"{{}} {symbol} {{}}" for name, symbol in _SYMBOLS.items()},
    lax.neg: "-{}",
    lax.abs: "abs({})",
    lax.sign: "{0} if {0} != {0} else ({0} > 0) - ({0} < 0)",
    lax.integer_pow: "{} ** {}",
    lax.square: "{0} * {0}",
    lax.reciprocal: "1 / {}",
    lax.sqrt: "sqrt({})",
    lax.rsqrt: "1 / sqrt({})",
    lax.exp: "exp({})",
    lax.log: "log({})",
    lax.ceil: "float(ceil({}))",
    lax.is_finite: "isfinite({})",
    lax.min: "{0} if {0} < {1} or {0} != {0} else {1}",
    lax.max: "{0} if {0} > {1} or {0} != {0} else {1}",
    lax.bitwise_not: "not {0} if type({0}) is bool else ~{0}",
    lax.convert_element_type: "{1}({0})",
    operator.getitem: "{}[{}]",
}
_TYPES = {"b": "bool", "i": "int", "u": "int", "f": "float"}


def transcribe(steps: dict[int, Step], results: list[int]) -> Callable[[list], list]:
    """A function that gives the results, from a list that holds the inputs by index.

    Besides those of an unrolled program, a step may call another such function.
    """
    computed = {index: step for index, step in steps.items() if step.function}
    scope = dict(vars(math))

    def name(index: int) -> str:
        if index in computed:
            return f"x{index}"
        constants = steps[index].constants if index in steps else ()
        return _literal(*constants) if constants else f"given[{index}]"

    def formula(function: Any, reads: tuple[int, ...], constants: tuple) -> str:
        words = [*map(name, reads), *map(_literal, constants)]
        if function is lax.select_n:
            return f"({', '.join(words[1:])},)[{words[0]}]"
        if function in _FORMULAS:
            return _FORMULAS[function].format(*words)
        scope[f"stage{id(function)}"] = function
        return f"stage{id(function)}([{', '.join(words)}])"

    lines = [f"x{index} = {formula(*step)}" for index, step in computed.items()]
    lines.append(f"return [{', '.join(map(name, results))}]")
    exec("\n    ".join(["def transcribed(given):", *lines]), scope)
    return scope["transcribed"]


def _literal(constant: Any) -> str:
    if isinstance(constant, np.dtype):
        return _TYPES[constant.kind]
    return repr(np.asarray(constant).item())
