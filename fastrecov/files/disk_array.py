"""Arrays that stay on disk.

A memory map would be shorter, but every page that it touches counts as resident memory, and a full
disk kills the process that writes to one.
"""

import itertools
import math
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fastrecov.files.document import FileError
from fastrecov.files.limits import check_space

IN_MEMORY_BYTES = 64 << 20  # larger arrays are streamed
_SHORTEST_RUN = 512  # bytes; shorter rows are not worth a system call each


def is_large(shape: tuple[int, ...], dtype: DTypeLike) -> bool:
    return math.prod(shape) * np.dtype(dtype).itemsize > IN_MEMORY_BYTES


def allocate(
    shape: tuple[int, ...], dtype: DTypeLike, folder: Path | None, stack: ExitStack
) -> Any:
    """Zeros in memory or, if large, in a nameless file that `stack` closes."""
    if not is_large(shape, dtype):
        return np.zeros(shape, dtype)
    folder = folder or Path(tempfile.gettempdir())
    size = math.prod(shape) * np.dtype(dtype).itemsize
    check_space(size, folder)
    file = stack.enter_context(tempfile.TemporaryFile(dir=folder))  # noqa: SIM115
    file.truncate(size)
    return DiskArray(cast(BinaryIO, file), shape, dtype)


def full_key(key: Any, ndim: int) -> tuple[Any, ...]:
    """A basic index with one integer or slice for each axis."""
    key = key if isinstance(key, tuple) else (key,)
    if Ellipsis not in key:
        key = (*key, Ellipsis)
    gap = key.index(Ellipsis)
    return (*key[:gap], *[slice(None)] * (ndim - len(key) + 1), *key[gap + 1 :])


class DiskArray:
    """Raw samples in an open file, indexed with integers and ascending slices from any thread."""

    def __init__(
        self,
        file: BinaryIO,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        offset: int = 0,
        fortran_order: bool = False,
    ) -> None:
        self.shape, self.ndim, self.dtype = shape, len(shape), np.dtype(dtype)
        self._file, self._offset, self._lock = file, offset, threading.Lock()
        self._order = slice(None, None, -1 if fortran_order else 1)

    def reshape(self, shape: tuple[int, ...]) -> "DiskArray":
        """The same bytes, taken in C order."""
        other = DiskArray(self._file, shape, self.dtype, self._offset)
        other._lock = self._lock
        return other

    def __getitem__(self, key: Any) -> NDArray[Any]:
        box, runs, inside = self._locate(key)
        with self._lock:
            self._read(runs)
        return box[inside]

    def __setitem__(self, key: Any, value: Any) -> None:
        box, runs, inside = self._locate(key)
        with self._lock:
            if box[inside].size < box.size:
                self._read(runs)
            box[inside] = value
            for position, run in runs:
                self._file.seek(position)
                self._file.write(run.data)

    def _read(self, runs: list[tuple[int, NDArray[np.uint8]]]) -> None:
        for position, run in runs:
            self._file.seek(position)
            if self._file.readinto(run) < run.size:  # type: ignore[attr-defined]
                raise FileError("was cut short while it was being read")

    def _locate(
        self, key: Any
    ) -> tuple[NDArray[Any], list[tuple[int, NDArray[np.uint8]]], tuple[Any, ...]]:
        """An empty box around `key`, its contiguous runs with their positions, and `key` in it."""
        key, shape = full_key(key, self.ndim)[self._order], self.shape[self._order]
        picks = [range(length)[index] for length, index in zip(shape, key, strict=True)]
        spans = [range(p, p + 1) if isinstance(p, int) else p for p in picks]
        strides = [math.prod(shape[axis + 1 :]) * self.dtype.itemsize for axis in range(self.ndim)]

        # A run is a stretch of `axis`, with the whole of every later axis.
        axis = self.ndim - 1
        while axis and (len(spans[axis]) == shape[axis] or strides[axis - 1] < _SHORTEST_RUN):
            axis -= 1
        first = spans[axis].start
        length = spans[axis][-1] + 1 - first if spans[axis] else 0
        box = np.empty((*map(len, spans[:axis]), length, *shape[axis + 1 :]), self.dtype)

        def positions() -> Iterator[int]:
            for index in itertools.product(*spans[:axis], [first]):
                yield self._offset + sum(i * step for i, step in zip(index, strides, strict=False))

        rows = box.reshape(-1).view(np.uint8).reshape(-1, length * strides[axis] or 1)
        steps = [*[1] * axis, spans[axis].step]
        inside = [
            0 if isinstance(pick, int) else slice(None, None, step)
            for pick, step in zip(picks, steps, strict=False)
        ]
        return (
            box.transpose(range(self.ndim)[self._order]),
            list(zip(positions(), rows, strict=False)),
            (*inside, *key[axis + 1 :], ...)[self._order],
        )
