"""Checks of the arrays and the noise level that `denoise` is given."""

import contextlib
import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import numeric_array, require_numeric, result_dtype
from fastrecov.denoising.layout import Layout
from fastrecov.engine.cores import available_memory
from fastrecov.noise.samples import is_masked

_ALWAYS_FITS = 1 << 26  # bytes not worth looking up the limit for


def is_dask(y: object) -> bool:
    return isinstance(y, getattr(sys.modules.get("dask.array"), "Array", ()))


def check_input(y: Any) -> Any:
    """`y` as a NumPy array, or as it is if it can be read a slice at a time."""
    if hasattr(y, "toarray"):
        raise TypeError("y is sparse, and denoised data is not: pass y.toarray()")
    if not (is_masked(y) or isinstance(y, np.memmap) or _is_stored(y)):
        y = numeric_array(y, "y")
    require_numeric(y.dtype, "y")
    if len(y.shape) == 0:
        raise ValueError("y is a single number: pass a signal, an image or a volume")
    if np.isnan(y.shape).any():
        raise ValueError(f"y has unknown shape {y.shape}: call y.compute_chunk_sizes() first")
    return y


def check_output(out: Any, y: Any) -> None:
    if is_dask(y):
        raise TypeError(
            "out cannot be used with a Dask array, whose result is lazy: "
            "save that with its to_zarr or store method"
        )
    if not (isinstance(out, np.ndarray) or (_is_stored(out) and hasattr(out, "__setitem__"))):
        raise TypeError(f"out must be an array that can be written, not {type(out).__name__}")
    if is_dask(out):
        raise TypeError("out cannot be a Dask array: pass a NumPy or Zarr array")
    require_numeric(out.dtype, "out")
    if tuple(out.shape) != tuple(y.shape):
        raise ValueError(f"out must have y's shape {tuple(y.shape)}, not {tuple(out.shape)}")
    if y.dtype.kind == "c" and out.dtype.kind != "c":
        raise TypeError(f"y is complex, so out must be too, not {out.dtype}")
    if getattr(out, "read_only", False) or (
        isinstance(out, np.ndarray) and not out.flags.writeable
    ):
        raise ValueError("out is read-only: pass a writable array, or leave it out")


def new_output(y: Any) -> Any:
    """An array for the result, or a refusal now rather than a killed process later."""
    dtype = result_dtype(y.dtype)
    size = math.prod(y.shape) * dtype.itemsize
    if size <= _ALWAYS_FITS or size <= available_memory():
        with contextlib.suppress(MemoryError):
            out = np.empty(y.shape, dtype)
            return np.ma.MaskedArray(out, fill_value=y.fill_value) if is_masked(y) else out
    raise ValueError(
        f"the result for y of shape {tuple(y.shape)} takes {size / 1e9:,.1f} GB, more than is "
        f"free of this process's memory limit of {available_memory() / 1e9:,.1f} GB: "
        "pass a memory map or a Zarr array as out, or a Dask array as y"
    )


def same_storage(y: Any, out: Any) -> bool:
    """Whether these are one array, or two handles on one memory map or Zarr array."""
    if isinstance(y, np.ndarray) and isinstance(out, np.ndarray) and np.may_share_memory(y, out):
        return True
    places = [(getattr(y, n, None), getattr(out, n, None)) for n in ("filename", "store_path")]
    return y is out or any(a is not None and str(a) == str(b) for a, b in places)


def overlaps_out_of_step(y: Any, out: Any) -> bool:
    """Whether writing one sample of `out` may change a different sample of `y`."""
    if not (isinstance(y, np.ndarray) and isinstance(out, np.ndarray)):
        return False
    placed = [(array.ctypes.data, array.strides, array.itemsize) for array in (y, out)]
    return placed[0] != placed[1] and np.may_share_memory(y, out)


def check_sigma(sigma: object) -> NDArray[np.float64] | None:
    """The checks of `sigma` that need no array."""
    if sigma is None:
        return None
    try:
        levels = np.asarray(sigma)
    except (ValueError, TypeError):
        levels = np.asarray(None)
    if levels.dtype.kind not in "iuf":
        raise TypeError(f"sigma must be a real number, one per channel, or None, not {sigma!r}")
    if not np.all(np.isfinite(levels) & (levels >= 0)):
        raise ValueError(f"sigma must be finite and at least 0, or None to estimate it: {sigma!r}")
    return levels.astype(np.float64)


def fit_sigma(sigma: NDArray[np.float64], layout: Layout) -> NDArray[np.float64]:
    """`sigma` in a shape that broadcasts to (*batch, channels)."""
    batch, channels = layout.batch_shape, (layout.channels,)
    if sigma.shape in ((), channels, batch + channels, (*batch, 1)):
        return sigma
    if sigma.shape == batch:
        return sigma[..., None]
    choices = "one number"
    if layout.channel_axes:
        choices += f", or {layout.channels}, one per channel"
    if batch:
        choices += f", or an array of shape {batch}, one per item"
    raise ValueError(f"sigma has shape {sigma.shape}: for y of shape {layout.shape} give {choices}")


def _is_stored(array: object) -> bool:
    return (
        not isinstance(array, np.ndarray | np.generic)
        and isinstance(getattr(array, "dtype", None), np.dtype)
        and hasattr(array, "shape")
        and hasattr(array, "__getitem__")
        and not hasattr(array, "iloc")  # pandas may take a slice for labels
    )
