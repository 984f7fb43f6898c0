"""SEG-Y traces, over segyio."""

import itertools
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from numpy.typing import NDArray

from fastrecov.files import limits, raw
from fastrecov.files.disk_array import full_key
from fastrecov.files.document import (
    Document,
    FileError,
    Layer,
    Options,
    Scale,
    output_dtype,
    require_dtype,
    undecodable,
)
from fastrecov.files.stored import BOX_SAMPLES, boxes, loaded

_CODES = {"int8": 8, "uint8": 16, "int16": 3, "uint16": 11, "int32": 2, "uint32": 10}
_CODES |= {"int64": 9, "uint64": 12, "float64": 6, "float32": 5}
_IBM_FLOAT, _LAST_CODE, _CODE_AT = 1, 16, 3224
_FILE_HEADERS, _TEXT_HEADER, _TRACE_HEADER = 3600, 3200, 240


def _mutes(traces: NDArray[Any]) -> NDArray[np.bool_]:
    """The zeros with which each trace starts and ends."""
    live = traces != 0
    started = np.logical_or.accumulate(live, axis=-1)
    return ~(started & np.logical_or.accumulate(live[..., ::-1], axis=-1)[..., ::-1])


class _Traces:
    """The traces of an open file, as an array of `shape` in which the mutes are masked."""

    def __init__(self, file: Any, shape: tuple[int, ...], muted_as: Any = None) -> None:
        self.shape, self.ndim, self.dtype = shape, len(shape), np.dtype(file.dtype)
        self._file, self._original = file, muted_as

    def _runs(self, key: tuple[Any, ...]) -> tuple[tuple[int, ...], list[tuple[slice, slice]]]:
        """The shape of the traces at `key`; and runs of them, in the file and among themselves."""
        numbers = np.zeros((), int)
        for length, index in zip(self.shape[:-1], key, strict=False):
            numbers = np.add.outer(numbers * length, np.arange(length)[index])
        flat = np.ravel(numbers)
        is_start = np.diff(flat, prepend=-2) != 1
        is_start[:: max(1, BOX_SAMPLES // self.shape[-1])] = True
        edges = [*np.flatnonzero(is_start).tolist(), flat.size]
        return np.shape(numbers), [
            (slice(int(flat[a]), int(flat[a]) + b - a), slice(a, b))
            for a, b in itertools.pairwise(edges)
        ]

    def __getitem__(self, key: Any) -> NDArray[Any]:
        key = full_key(key, self.ndim)
        (shape, runs), along = self._runs(key), np.arange(self.shape[-1])[key[-1]].shape
        samples = np.empty((math.prod(shape), *along), self.dtype)
        mask = np.empty(samples.shape, bool)
        for there, here in runs:
            traces = self._file.trace.raw[there]
            samples[here], mask[here] = traces[:, key[-1]], _mutes(traces)[:, key[-1]]
        return np.ma.MaskedArray(samples, mask, fill_value=0).reshape(shape + along)

    def __setitem__(self, key: Any, values: NDArray[Any]) -> None:
        key = full_key(key, self.ndim)
        (shape, runs), along = self._runs(key), np.arange(self.shape[-1])[key[-1]].shape
        values = np.broadcast_to(np.asarray(values), shape + along).reshape(-1, *along)
        for there, here in runs:
            traces = self._file.trace.raw[there]  # a copy, which writing IBM floats may alter
            traces[:, key[-1]] = values[here]
            traces[_mutes(self._original.trace.raw[there])] = 0
            for number, trace in enumerate(traces, there.start):
                self._file.trace[number] = trace


@dataclass(frozen=True)
class _Source:
    path: Path
    file: Any


def _byte_order(path: Path) -> Any:
    if len(head := raw.head(path, _FILE_HEADERS)) < _FILE_HEADERS:
        raise FileError("is truncated, or not in SEG-Y format: it is shorter than the headers")
    for order in ("big", "little"):
        code = int.from_bytes(head[_CODE_AT : _CODE_AT + 2], order)
        if code == _IBM_FLOAT or code in _CODES.values():
            return order
        if 0 < code <= _LAST_CODE:
            raise undecodable(f"sample format {code}")
    raise FileError("is not in SEG-Y format, whatever its suffix says")


def _layout(file: Any) -> tuple[tuple[int, ...], str]:
    """A cube, a gather for each point of a grid, or else the traces side by side."""
    if not file.unstructured:
        lines = [len(file.ilines), len(file.xlines)]
        if file.sorting == segyio.TraceSortingFormat.CROSSLINE_SORTING:
            lines.reverse()
        if len(file.offsets) > 1:
            return (*lines, len(file.offsets), len(file.samples)), "IIYX"
        if min(lines) > 1:
            return (*lines, len(file.samples)), "ZYX"
    return (file.tracecount, len(file.samples)), "YX"


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    try:
        file = segyio.open(path, strict=False, endian=_byte_order(path))
    except (RuntimeError, IndexError) as error:
        raise FileError(
            "is truncated, or its traces are not all of the length that its header claims"
        ) from error
    with file:
        shape, axes = _layout(file)
        limits.check_streamed(shape)
        step = segyio.tools.dt(file, fallback_dt=0) / 1000
        time = Scale(step, "ms", float(file.samples[0]), "time")
        scales = (*[Scale()] * (len(shape) - 1), time) if step else ()
        layer = Layer(loaded(_Traces(file, shape)), axes, scales=scales)
        yield Document([layer], _Source(path, file), metadata=["SEG-Y headers"])


def _copy_headers(source: _Source, path: Path, dtype: np.dtype[Any]) -> None:
    """A file like the source, with blank traces of another type."""
    start = _FILE_HEADERS + _TEXT_HEADER * source.file.ext_headers
    old_shape, new_shape = (
        (source.file.tracecount, _TRACE_HEADER + len(source.file.samples) * one.itemsize)
        for one in (source.file.dtype, dtype)
    )
    with source.path.open("rb") as original, raw.created(path) as file:
        raw.append_bytes(file, original, 0, start)
        raw.write_at(file, _CODE_AT, _CODES[dtype.name].to_bytes(2, source.file.endian))
        old = raw.samples_in(original, old_shape, np.uint8, start)
        new = raw.append_samples(file, new_shape, np.uint8, path.parent)
        for rows, _ in boxes(new, max(BOX_SAMPLES, new_shape[1])):
            new[rows, :_TRACE_HEADER] = old[rows, :_TRACE_HEADER]


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    if not isinstance(source := document.native, _Source):
        raise FileError("has no trace headers, so it cannot become SEG-Y: write an NPY file")
    layer = document.layers[0]
    if (dtype := output_dtype(layer, options)) == layer.data.dtype:
        limits.check_space(source.path.stat().st_size, path.parent)
        shutil.copyfile(source.path, path)
    else:
        require_dtype(dtype, tuple(_CODES), "SEG-Y")
        _copy_headers(source, path, dtype)
    with segyio.open(path, "r+", ignore_geometry=True, endian=source.file.endian) as file:
        yield [_Traces(file, layer.data.shape, source.file)]
