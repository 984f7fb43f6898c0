"""Argument checks that the public functions share."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray


def numeric_array(value: object, name: str) -> NDArray[Any]:
    """`value` as an array of real or complex numbers, copied only if it is not an array yet."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise ValueError(f"{name} is not rectangular: give every row the same length") from None
    require_numeric(array.dtype, name)
    return array


def require_numeric(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "iufc":
        raise TypeError(
            f"{name} must hold real or complex numbers, not {dtype}: convert it to float first"
        )


def result_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Single precision where that holds every value of `dtype`, else double."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize <= 8 else np.complex128)
    return np.dtype(np.float32 if dtype.itemsize <= (4 if dtype.kind == "f" else 2) else np.float64)


def non_negative(value: object, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and at least 0, not {value}")
    return float(value)


def one_of(value: object, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
