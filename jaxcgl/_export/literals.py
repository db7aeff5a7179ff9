"""Python's numbers and sequences, spelt as C initialisers."""

import math
import textwrap
from typing import Any

import numpy as np

_WIDTH = 92


def literal(value: Any) -> str:
    """A float is written with all its digits, so C rounds it once, as Python would."""
    if isinstance(value, str):
        return value
    if np.iterable(value):
        return "{" + ", ".join(map(literal, value)) + "}"
    if np.asarray(value).dtype.kind in "bi":
        return str(int(value))
    return "UNBOUNDED" if value == math.inf else f"REAL({float(value)!r})"


def constant(declaration: str, value: Any) -> str:
    """A definition, with each row of the array that it declares on a new line."""
    return f"static const {declaration} = {_rows(value, declaration.count('['))};\n"


def _rows(value: Any, depth: int) -> str:
    if depth == 0 or not np.iterable(value[0]):
        return textwrap.fill(
            literal(value), _WIDTH - 8, subsequent_indent=" ", break_on_hyphens=False
        )
    rows = ",\n".join(_rows(row, depth - 1) for row in value)
    return "{\n" + textwrap.indent(rows, "    ") + "\n}"


def macros(values: dict[str, Any]) -> str:
    return "".join(f"#define {name} {literal(x)}\n" for name, x in values.items())
