"""Reading what a user passes as an array of plain numbers."""

import functools
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_PLAIN = float, int, np.ndarray, np.float64, np.float32


def as_floats(name: str, value: Any, trailing: tuple[int, ...] = ()) -> Any:
    """`value` in JAX's default float type, with a shape that ends in `trailing`.

    The result is a NumPy array unless `value` held JAX arrays that must stay so.
    """
    dtype = jax.dtypes.canonicalize_dtype(float)
    array = _as_array(name, value, dtype)
    if array.shape[max(array.ndim - len(trailing), 0) :] != trailing:
        wanted = ", ".join(map(str, ("...", *trailing)))
        raise ValueError(
            f"{name} has shape {array.shape}: pass an array of shape ({wanted})."
        )
    return array if array.dtype == dtype else array.astype(dtype)


def _as_array(name: str, value: Any, dtype: np.dtype) -> Any:
    remedy = "pass a real number, or a rectangular array or list of them"
    traced = _inspect(name, value)
    try:
        if isinstance(value, jax.Array):
            array: Any = value
        elif traced:
            with jax.numpy_dtype_promotion("standard"):
                array = jnp.asarray(value)
        else:
            array = np.array(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is {value!r}: {remedy}.") from error
    if array.dtype == object:  # as pandas' nullable columns give
        _inspect(name, array.tolist())
        if all(isinstance(x, numbers.Real) and type(x) is not bool for x in array.flat):
            return array.astype(dtype)
    if not _is_real(array.dtype):
        raise TypeError(f"{name} is {value!r}: {remedy}, with no entry missing.")
    return array


def _inspect(name: str, value: Any) -> bool:
    """Refuse the units and masks that NumPy would drop. Is any entry traced?"""
    if type(value) in _PLAIN:
        return False
    if isinstance(value, jax.Array):
        return isinstance(value, jax.core.Tracer)
    if isinstance(value, list | tuple):
        return sum(_inspect(name, entry) for entry in value) > 0
    if (unit := _unit_of(value)) is not None:
        raise TypeError(
            f"{name} carries the unit '{unit}', and jaxcgl takes plain numbers in SI "
            "units. Convert it and strip the unit, as in x.m_as('m') for pint, or "
            "x.to_value('m') for astropy and unyt."
        )
    mask = getattr(value, "mask", None)
    if isinstance(mask, np.ndarray | np.bool_) and mask.any():
        raise ValueError(
            f"{name} has masked entries, whose hidden values would be used: leave "
            "those entries out, or fill them."
        )
    return False


def _unit_of(value: Any) -> Any:
    """The unit of a quantity, or of a table's column of quantities; else None."""
    columns = getattr(value, "dtypes", ())
    holders = [value, *(columns if np.iterable(columns) else [columns])]
    units = (getattr(x, word, None) for x in holders for word in ("unit", "units"))
    return next((unit for unit in units if unit is not None), None)


@functools.cache
def _is_real(dtype: Any) -> bool:
    return any(jnp.issubdtype(dtype, x) for x in (jnp.integer, jnp.floating)) and (
        dtype.kind != "m"
    )
