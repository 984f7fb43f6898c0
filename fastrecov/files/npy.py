"""NumPy's own format. Only the header is parsed, so nothing is ever unpickled."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as header

from fastrecov.files import limits, raw
from fastrecov.files.disk_array import DiskArray, is_large
from fastrecov.files.document import Document, FileError, Layer, Options, output_dtype, undecodable
from fastrecov.files.verification import Reopened, require, same_ends

_VERSIONS = ((1, 0), (2, 0), (3, 0))


@dataclass(frozen=True)
class _Source:
    file: BinaryIO
    fortran_order: bool
    end: int  # of the samples; `numpy.save` may have added further arrays


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with path.open("rb") as file:
        if (version := header.read_magic(file)) not in _VERSIONS:
            raise undecodable("version {}.{}".format(*version))
        if version == (1, 0):
            shape, fortran_order, dtype = header.read_array_header_1_0(file)
        else:
            shape, fortran_order, dtype = header.read_array_header_2_0(file)
        if dtype.hasobject:
            raise FileError("holds pickled objects, which are never loaded: save plain numbers")
        if not shape:
            raise FileError("holds a single number, not an array")
        if min(shape) < 0:
            raise FileError(f"claims a size of {shape}: its header is damaged")
        limits.check_streamed(shape)
        limits.check_length(end := file.tell() + math.prod(shape) * dtype.itemsize, path)
        data = DiskArray(file, shape, dtype, file.tell(), fortran_order)
        layer = Layer(data if is_large(shape, dtype) else data[...])
        document = Document([layer], _Source(file, fortran_order, end))
        raw.note_trailer(document, file, end)
        yield document


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    layer = document.only_layer("NPY")
    shape, dtype = tuple(layer.data.shape), output_dtype(layer, options)
    source = document.native if isinstance(document.native, _Source) else None
    fortran_order = bool(source and source.fortran_order)
    size = math.prod(shape) * dtype.itemsize
    limits.check_space(size, path.parent)
    with path.open("wb+") as file:
        header.write_array_header_1_0(
            file, {"descr": dtype.str, "fortran_order": fortran_order, "shape": shape}
        )
        stored = DiskArray(file, shape, dtype, file.tell(), fortran_order)
        file.truncate(file.tell() + size)
        if source:
            raw.append_bytes(file, source.file, source.end)
        if is_large(shape, dtype):
            yield [stored]
        else:
            result = np.empty(shape, dtype)
            yield [result]
            stored[...] = result


@contextmanager
def reopen(path: Path, document: Document, options: Options) -> Iterator[list[Reopened]]:
    is_empty = 0 in document.layers[0].data.shape
    samples = np.load(path, mmap_mode=None if is_empty else "r")
    if isinstance(source := document.native, _Source) and not is_empty:
        with path.open("rb") as file:
            end = samples.offset + samples.nbytes
            require(same_ends(source.file, source.end, file, end), "bytes after the samples")
    yield [Reopened(samples)]
