"""Checks on a window of samples, and on the size and origin of a filter that slides over it."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import Argument, ArgumentError, Y, is_whole, numeric_array

Shape = tuple[int, ...]

MAX_WINDOW = 1 << 24  # samples in one fit, which takes 200 to 350 bytes for each
MAX_ARRAY = 1 << 28  # samples of an array that is held whole, in double precision


def plain_array(value: object, name: str) -> NDArray[Any]:
    """`value` as an array of numbers, none of them hidden by a mask."""
    if hasattr(value, "_mask") and np.any(value._mask):
        raise ArgumentError(
            "{} has masked samples: fill them first, or use denoise", Argument(name)
        )
    return numeric_array(value, name)


def require_finite(values: NDArray[Any], name: str) -> None:
    if not np.isfinite(values).all():
        raise ArgumentError(
            "{} holds NaN or inf: fill the gaps first, or use denoise", Argument(name)
        )


def finite_array(value: object, name: str) -> NDArray[Any]:
    array = plain_array(value, name)
    require_finite(array, name)
    return array


def samples(y: object) -> NDArray[Any]:
    """The argument `y` as an array of one to three axes. Its values are not read yet."""
    array = plain_array(y, "y")
    if not 1 <= array.ndim <= 3:
        raise ValueError(f"y must have 1, 2 or 3 axes, not shape {array.shape}")
    return array


def counting_number(value: Any, name: str) -> int:
    if not is_whole(value):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < 1:
        raise ValueError(f"{name} must be at least 1, not {value}")
    return int(value)


def per_axis(value: Any, name: str, ndim: int) -> Shape:
    """One whole number for each axis, from that many or from a single one."""
    if type(value) is int:
        return (value,) * ndim
    listed = isinstance(value, (tuple, list)) or (isinstance(value, np.ndarray) and value.ndim)
    entries = list(value) if listed else [value] * ndim
    if not all(map(is_whole, entries)):
        raise TypeError(f"{name} must be a whole number, or one for each axis, not {value!r}")
    if len(entries) != ndim:
        raise ArgumentError(
            f"{{}} has {len(entries)} entries, but {{}} has {ndim} axes to filter",
            Argument(name),
            Y,
        )
    return tuple(map(operator.index, entries))


def filter_size(size: object, shape: Shape) -> Shape:
    """The argument `size`, for a filter that has to fit inside `shape`."""
    taps = per_axis(size, "size", len(shape))
    if not all(1 <= m <= n for m, n in zip(taps, shape, strict=True)):
        raise ArgumentError(
            f"{{}} must be from 1 to the shape of {{}}, {shape}, not {size}", Argument("size"), Y
        )
    return taps


def valid_shape(shape: Shape, size: Shape) -> Shape:
    """The positions at which the filter lies wholly inside the window."""
    return tuple(n - m + 1 for n, m in zip(shape, size, strict=True))


def require_small_array(shape: Sequence[int], name: str, cure: str) -> None:
    if math.prod(shape) > MAX_ARRAY:
        raise ValueError(
            f"{name} has {math.prod(shape):,} samples, and the limit is {MAX_ARRAY:,}: {cure}"
        )


def require_small_window(shape: Sequence[int], cure: str) -> None:
    if math.prod(shape) > MAX_WINDOW:
        raise ValueError(
            f"one fit would span {math.prod(shape):,} samples, and the limit is "
            f"{MAX_WINDOW:,}: {cure}"
        )
