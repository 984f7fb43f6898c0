"""Views of samples as a file stores them, and passes over arrays of any size.

An array here has a shape and a dtype, and takes integers and slices as indices.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fastrecov.engine.casting import store
from fastrecov.files.disk_array import full_key, is_large
from fastrecov.files.document import FileError

Array = NDArray[Any]
BOX_SAMPLES = 1 << 22
_EXACT_IN_SINGLE = 1 << 21  # steps from zero, within which float32 tells neighbours well apart


def boxes(array: Any, samples: int = BOX_SAMPLES) -> Iterator[tuple[slice, ...]]:
    """Pieces of about this many samples, in C order, that cut through no chunk."""
    shape = array.shape
    steps = getattr(array, "shards", None) or getattr(array, "chunks", None) or [1] * len(shape)
    steps = list(steps)
    for axis in reversed(range(len(shape))):
        steps[axis] = max(1, min(shape[axis], steps[axis] * max(1, samples // math.prod(steps))))
    return itertools.product(
        *(
            [slice(start, min(start + step, length)) for start in range(0, length, step)]
            for length, step in zip(shape, steps, strict=True)
        )
    )


def loaded(array: Any) -> Any:
    """The samples in memory, unless they are many."""
    return array if is_large(array.shape, array.dtype) else array[...]


def differ(one: Any, other: Any) -> bool:
    return not all(np.array_equal(one[box], other[box], equal_nan=True) for box in boxes(one))


def statistics(array: Any) -> tuple[float, float, float, float] | None:
    """The least, greatest, mean and standard deviation of the finite samples, if any."""
    low, high, count, mean, squares = math.inf, -math.inf, 0, 0.0, 0.0
    for box in boxes(array):
        values = np.asarray(array[box]).real.astype(np.float64).ravel()
        if not (finite := np.isfinite(values)).all():
            values = values[finite]
        if values.size:
            low, high = min(low, values.min()), max(high, values.max())
            shift, count = values.mean() - mean, count + values.size
            mean += shift * values.size / count
            squares += values.size * (values.var() + shift**2 * (1 - values.size / count))
    return (low, high, mean, math.sqrt(squares / count)) if count else None


def converted(values: Array, dtype: DTypeLike) -> Array:
    """Rounded and saturated."""
    result = np.empty(np.shape(values), dtype)
    store(np.asarray(values), result)
    return result


class View:
    def __init__(self, array: Any, dtype: DTypeLike | None = None) -> None:
        self.array, self.dtype = array, np.dtype(array.dtype if dtype is None else dtype)
        self.shape, self.ndim = tuple(array.shape), len(array.shape)
        self.chunks, self.shards = getattr(array, "chunks", None), getattr(array, "shards", None)


class Chunked(View):
    """An array whose chunks are only found to be damaged when they are sliced."""

    def __getitem__(self, key: Any) -> Array:
        try:
            return self.array[key]
        except Exception as error:  # each codec has exceptions of its own
            if isinstance(error, MemoryError) or getattr(error, "errno", None):
                raise
            raise FileError(f"has a truncated or damaged chunk ({error})") from error


class Recoded(View):
    """Each sample is decoded when it is read, and encoded when it is written."""

    def __init__(
        self,
        array: Any,
        dtype: DTypeLike,
        decode: Callable[[Array], Array],
        encode: Callable[[Array], Array],
    ) -> None:
        super().__init__(array, dtype)
        self._decode, self._encode = decode, encode

    def __getitem__(self, key: Any) -> Array:
        return self._decode(np.asarray(self.array[key])).astype(self.dtype, copy=False)

    def __setitem__(self, key: Any, values: Array) -> None:
        self.array[key] = self._encode(np.asarray(values, self.dtype))


def scaled(array: Any, slope: float, intercept: float, blank: int | None = None) -> Any:
    """`slope * array + intercept`, with NaN for the whole number `blank`."""
    if (slope, intercept, blank) == (1, 0, None):
        return array
    stored = array.dtype
    is_short = abs(intercept / slope) + 256.0**stored.itemsize < _EXACT_IN_SINGLE
    dtype = np.float32 if is_short and stored.kind in "iu" else np.promote_types(stored, "f8")

    def decode(counts: Array) -> Array:
        values = counts * np.float64(slope) + intercept
        return values if blank is None else np.where(counts == blank, np.nan, values)

    def encode(values: Array) -> Array:
        counts = converted((values - np.float64(intercept)) / slope, stored)
        if blank is not None:
            counts[counts == blank] = blank - 1 if blank > 0 else blank + 1
            counts[np.isnan(values)] = blank
        return counts

    return Recoded(array, dtype, decode, encode)


def rounding(stored: np.dtype[Any], slope: float, intercept: float) -> dict[str, Any]:
    """Arguments of `Reopened` for numbers that are stored as `(value - intercept) / slope`."""
    if (slope, intercept) == (1, 0):
        return {"absolute": 0.5} if stored.kind in "iu" else {}
    if stored.kind not in "iu":
        precision = 2 * float(np.finfo(stored).eps)
        return {"relative": precision, "absolute": precision * abs(intercept)}
    ends = sorted(
        slope * float(end) + intercept for end in (np.iinfo(stored).min, np.iinfo(stored).max)
    )
    return {
        "as_stored": lambda values, _: values.astype(np.float64).clip(*ends),
        "absolute": abs(slope) / 2 + 2.0**-50 * abs(intercept),
        "relative": 2.0**-50,  # a few roundings in double precision
    }


class Transposed(View):
    """The axes of `array` in this order. None adds an axis of length 1; one left out has it."""

    def __init__(self, array: Any, order: Sequence[int | None]) -> None:
        super().__init__(array)
        self._order, self.ndim, self.shards = order, len(order), None
        self.shape = tuple(1 if axis is None else array.shape[axis] for axis in order)
        if chunks := self.chunks:
            self.chunks = tuple(1 if axis is None else chunks[axis] for axis in order)

    def _locate(self, key: Any) -> tuple[tuple[Any, ...], list[int], list[int]]:
        """`key` in `array`, the order of the axes that it leaves, and its shape here."""
        picks = list(zip(self._order, full_key(key, self.ndim), self.shape, strict=True))
        own = {axis: index for axis, index, _ in picks}
        left = [axis for axis, index, _ in picks if isinstance(index, slice) and axis is not None]
        return (
            tuple(own.get(axis, 0) for axis in range(len(self.array.shape))),
            [sorted(left).index(axis) for axis in left],
            [len(range(length)[index]) for _, index, length in picks if isinstance(index, slice)],
        )

    def __getitem__(self, key: Any) -> Array:
        key, order, shape = self._locate(key)
        return np.asanyarray(self.array[key]).transpose(order).reshape(shape)

    def __setitem__(self, key: Any, values: Array) -> None:
        key, order, shape = self._locate(key)
        lengths = zip(key, self.array.shape, strict=True)
        own = [len(range(length)[index]) for index, length in lengths if isinstance(index, slice)]
        values = np.broadcast_to(values, shape).reshape([own[axis] for axis in order])
        self.array[key] = values.transpose(np.argsort(order))
