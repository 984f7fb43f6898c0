"""Whether an output is stored where the input is, so that writing one changes the other."""

import itertools
import mmap
import os
from collections.abc import Hashable
from typing import Any

import numpy as np


def may_share(y: Any, out: Any) -> bool:
    """False only if the two are known to be apart: any handle or wrapper may hide the other."""
    if _in_memory(y) and _in_memory(out):
        return np.may_share_memory(y, out)
    places = _place(y), _place(out)
    return None in places or places[0] == places[1]


def overlaps_out_of_step(y: Any, out: Any) -> bool:
    """Whether writing one sample of `out` may change a different sample of `y`."""
    if not (isinstance(y, np.ndarray) and isinstance(out, np.ndarray)):
        return False
    placed = [(array.ctypes.data, array.strides, array.itemsize) for array in (y, out)]
    return placed[0] != placed[1] and np.may_share_memory(y, out)


def require_distinct(outputs: dict[str, Any]) -> None:
    for (first, a), (second, b) in itertools.combinations(outputs.items(), 2):
        arrays = isinstance(a, np.ndarray) and isinstance(b, np.ndarray)
        if a is b or (arrays and np.shares_memory(a, b)):
            raise ValueError(f"{first} and {second} are the same array: give each its own")


def _in_memory(array: Any) -> bool:
    """Whether this is a NumPy array that no other address reaches, as a second mapping could."""
    owner = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    return isinstance(array, np.ndarray) and not isinstance(owner, mmap.mmap)


def _place(array: Any) -> Hashable:
    """What identifies the storage of an array in memory, a memory map or a Zarr array, or None."""
    if _in_memory(array):
        return "memory"
    if isinstance(array, np.memmap):
        address = f"file://{array.filename}"
    else:
        address = str(getattr(array, "store_path", ""))
    if not address.startswith("file://"):
        return address if "://" in address else None
    try:
        status = os.stat(address.removeprefix("file://"))
    except OSError:
        return None
    return status.st_dev, status.st_ino
