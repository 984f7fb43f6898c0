"""Checks of the arrays that the engine reads and writes, and new arrays for its results."""

import contextlib
import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import is_masked, numeric_array, require_numeric
from fastrecov.engine.cores import available_memory

_ALWAYS_FITS = 1 << 26  # bytes not worth looking up the limit for


def is_dask(y: object) -> bool:
    return isinstance(y, getattr(sys.modules.get("dask.array"), "Array", ()))


def check_input(y: Any, name: str = "y") -> Any:
    """`y` as a NumPy array, or as it is if it can be read a slice at a time."""
    if hasattr(y, "toarray"):
        raise TypeError(f"{name} is sparse, and denoised data is not: pass {name}.toarray()")
    if not (is_masked(y) or isinstance(y, np.memmap) or _is_stored(y)):
        y = numeric_array(y, name)
    require_numeric(y.dtype, name)
    if len(y.shape) == 0:
        raise ValueError(f"{name} is a single number: pass a signal, an image or a volume")
    if np.isnan(y.shape).any():
        raise ValueError(
            f"{name} has unknown shape {y.shape}: call {name}.compute_chunk_sizes() first"
        )
    return y


def check_output(out: Any, name: str, dtype: np.dtype[Any], y: Any) -> None:
    """Whether `out` can take an output that would otherwise have this `dtype`."""
    if is_dask(y):
        raise TypeError(
            f"{name} cannot be used with a Dask array, whose result is lazy: "
            "save that with its to_zarr or store method"
        )
    if not (isinstance(out, np.ndarray) or (_is_stored(out) and hasattr(out, "__setitem__"))):
        raise TypeError(f"{name} must be an array that can be written, not {type(out).__name__}")
    if is_dask(out):
        raise TypeError(f"{name} cannot be a Dask array: pass a NumPy or Zarr array")
    require_numeric(out.dtype, name)
    if tuple(out.shape) != tuple(y.shape):
        raise ValueError(f"{name} must have y's shape {tuple(y.shape)}, not {tuple(out.shape)}")
    if dtype.kind == "c" and out.dtype.kind != "c":
        raise TypeError(f"y is complex, so {name} must be too, not {out.dtype}")
    if getattr(out, "read_only", False) or (
        isinstance(out, np.ndarray) and not out.flags.writeable
    ):
        raise ValueError(f"{name} is read-only: pass a writable array, or leave it out")


def new_outputs(y: Any, dtypes: dict[str, np.dtype[Any]], masked: bool) -> dict[str, Any]:
    """Arrays for the results, or a refusal now rather than a killed process later."""

    def new(dtype: np.dtype[Any]) -> NDArray[Any]:
        out = np.empty(y.shape, dtype)
        if not masked:
            return out
        fill = y.fill_value
        return np.ma.MaskedArray(out, fill_value=fill if dtype.kind == "c" else fill.real)

    size = math.prod(y.shape) * sum(dtype.itemsize for dtype in dtypes.values())
    if size <= _ALWAYS_FITS or size <= available_memory():
        with contextlib.suppress(MemoryError):
            return {name: new(dtype) for name, dtype in dtypes.items()}
    raise ValueError(
        f"the result for y of shape {tuple(y.shape)} takes {size / 1e9:,.1f} GB, more than is "
        f"free of this process's memory limit of {available_memory() / 1e9:,.1f} GB: "
        "pass a memory map or a Zarr array as out, or a Dask array as y"
    )


def _is_stored(array: object) -> bool:
    return (
        not isinstance(array, np.ndarray | np.generic)
        and isinstance(getattr(array, "dtype", None), np.dtype)
        and hasattr(array, "shape")
        and hasattr(array, "__getitem__")
        and not hasattr(array, "iloc")  # pandas may take a slice for labels
    )
