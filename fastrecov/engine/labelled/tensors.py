"""Tensors and other arrays that speak DLPack or the array API, seen through NumPy."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import dlpack_view, tensor_samples


def is_tensor(value: object) -> bool:
    speaks = hasattr(value, "__dlpack__") or hasattr(value, "__array_namespace__")
    return speaks and not isinstance(value, np.ndarray | np.generic)


def like(tensor: Any) -> Callable[[Any], Any]:
    """What turns a NumPy array into the kind of `tensor`. With no way to do so, it stays."""
    if hasattr(tensor, "__array_namespace__"):
        place = {"device": tensor.device} if hasattr(tensor, "device") else {}
        return lambda array: tensor.__array_namespace__().asarray(array, **place)
    # A subclass may come from the caller's own module, and its library is imported already.
    homes = [sys.modules.get(kind.__module__.partition(".")[0]) for kind in type(tensor).__mro__]
    for home in [type(tensor), *reversed(homes)]:
        if convert := getattr(home, "from_dlpack", None):
            return convert
    return lambda array: array


def writable(out: Any) -> Any:
    """A NumPy view of `out`'s own memory, or else something that writes to it by slices."""
    if not hasattr(out, "__dlpack__"):
        return out
    view = dlpack_view(out, "out")
    if view is None or getattr(out, "is_neg", bool)():  # PyTorch exports a lazy negation without it
        raise TypeError(
            f"out is a {type(out).__name__} of {getattr(out, 'dtype', 'samples')} that NumPy "
            "cannot write to: pass a plain one of float32, or leave it out"
        )
    if view.size and 0 in np.squeeze(view).strides:
        raise ValueError("out is broadcast, so its samples share memory: pass a copy of it")
    # DLPack before 1.0 cannot say that an array may be written, but the array's own view can.
    own = view if view.flags.writeable else np.asarray(out)
    again = dlpack_view(out, "out")  # lies elsewhere if each export is a copy
    if own.flags.writeable and _address(own) == _address(view) == _address(again):
        return own
    if hasattr(out, "__array_namespace__") and view.ndim:
        sliced, nothing = _WrittenBySlices(out, view), (slice(0, 0),) * view.ndim
        try:
            sliced[nothing] = view[nothing].copy()
            return sliced
        except (TypeError, ValueError, RuntimeError):
            pass
    raise ValueError(
        f"out is a {type(out).__name__} that is read-only: leave it out, and pass keep_type=True"
    )


def _address(array: Any) -> int:
    return int(array.ctypes.data) if array.size else 0


class _WrittenBySlices:
    def __init__(self, tensor: Any, view: NDArray[Any]) -> None:
        self._tensor, self.shape, self.dtype = tensor, view.shape, view.dtype

    def __getitem__(self, box: Any) -> NDArray[Any]:
        return tensor_samples(self._tensor[box], "out")

    def __setitem__(self, box: Any, samples: NDArray[Any]) -> None:
        self._tensor[box] = like(self._tensor)(samples)
