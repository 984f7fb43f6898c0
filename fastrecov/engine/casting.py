"""Writing results into an array of the caller's dtype."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import result_dtype

Array = NDArray[Any]


def store(values: Array, out: Array) -> None:
    """Copy into any numeric dtype: rounded and saturated, never wrapped."""
    if out.dtype.kind in "iu" and not np.can_cast(values.dtype, out.dtype):
        _store_whole(values, out)
        return
    narrows = out.dtype.kind == "f" and out.itemsize < values.itemsize
    with np.errstate(over="ignore"):
        np.copyto(out, values, casting="unsafe")
    if narrows and (infinite := np.isinf(out)).any():
        overflowed = infinite & ~np.isinf(values)
        np.copyto(out, np.copysign(np.finfo(out.dtype).max, out), where=overflowed)


def _store_whole(values: Array, out: Array) -> None:
    limits = np.iinfo(out.dtype)
    if values.dtype.kind in "iu":
        own = np.iinfo(values.dtype)
        out[...] = np.clip(values, max(limits.min, own.min), min(limits.max, own.max))
        return
    rounded = np.rint(values, dtype=np.promote_types(values.dtype, result_dtype(out.dtype)))
    rounded = np.asarray(rounded)
    if np.isnan(rounded.min()):
        rounded[np.isnan(rounded)] = 0
    np.clip(rounded, limits.min, limits.max, out=rounded)
    np.copyto(out, rounded, casting="unsafe")
    if out.itemsize == 8:  # the largest 64-bit integer rounds up as a float, and would wrap
        out[rounded >= limits.max] = limits.max
