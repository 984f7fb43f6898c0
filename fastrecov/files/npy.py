"""NumPy's own format. Only the header is parsed, so nothing is ever unpickled."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as header

from fastrecov.files import limits
from fastrecov.files.disk_array import DiskArray, is_large
from fastrecov.files.document import Document, FileError, Layer, Options, output_dtype

_FORTRAN_ORDER = object()


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with path.open("rb") as file:
        if header.read_magic(file) == (1, 0):
            shape, fortran_order, dtype = header.read_array_header_1_0(file)
        else:
            shape, fortran_order, dtype = header.read_array_header_2_0(file)
        if dtype.hasobject:
            raise FileError("holds pickled objects, which are never loaded: save plain numbers")
        if not shape:
            raise FileError("holds a single number, not an array")
        limits.check_streamed(shape)
        limits.check_length(file.tell() + math.prod(shape) * dtype.itemsize, path)
        data = DiskArray(file, shape, dtype, file.tell(), fortran_order)
        layer = Layer(data if is_large(shape, dtype) else data[...])
        yield Document([layer], native=_FORTRAN_ORDER if fortran_order else None)


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    layer = document.only_layer("NPY")
    shape, dtype = tuple(layer.data.shape), output_dtype(layer, options)
    fortran_order = document.native is _FORTRAN_ORDER
    size = math.prod(shape) * dtype.itemsize
    limits.check_space(size, path.parent)
    with path.open("wb+") as file:
        header.write_array_header_1_0(
            file, {"descr": dtype.str, "fortran_order": fortran_order, "shape": shape}
        )
        stored = DiskArray(file, shape, dtype, file.tell(), fortran_order)
        file.truncate(file.tell() + size)
        if is_large(shape, dtype):
            yield [stored]
        else:
            result = np.empty(shape, dtype)
            yield [result]
            stored[...] = result
