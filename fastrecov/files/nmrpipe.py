"""NMRPipe files and streams, over nmrglue's description of the header."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nmrglue.fileio import pipe
from numpy.typing import NDArray

from fastrecov.files import limits, raw
from fastrecov.files.document import Document, FileError, Layer, Options
from fastrecov.files.stored import differ, statistics

_WORDS, _ORDER_MARK = 512, np.float32(2.345)
_PLACES = {name: int(place) for name, place in pipe.fdata_dic.items()}


@dataclass(frozen=True)
class _Source:
    file: BinaryIO
    header: NDArray[np.float32]


def _header(file: BinaryIO) -> NDArray[np.float32]:
    limits.check_length(4 * _WORDS, file)
    words = np.frombuffer(file.read(4 * _WORDS), "<f4")
    return words if words[_PLACES["FDFLTORDER"]] == _ORDER_MARK else words.view(">f4")


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with path.open("rb") as file:
        header = _header(file)
        fields = {name: float(header[place]) for name, place in _PLACES.items()}
        shape = tuple(np.atleast_1d(pipe.find_shape(fields)).tolist())
        stored = raw.samples_in(file, shape, header.dtype, header.nbytes)
        limits.check_loaded(shape)
        data = stored[...].astype(np.float32, copy=False)
        is_turned = len(shape) > 1 and fields["FDTRANSPOSED"] == 1
        if fields["FDF1QUADFLAG" if is_turned else "FDF2QUADFLAG"] != 1:
            data = pipe.unappend_data(data)
        # Where an indirect axis is complex, neighbouring rows are unlike parts of one number.
        filtered = "ZYX" if fields["FDQUADFLAG"] == 1 else "X"
        layer = Layer(data, filtered.rjust(len(shape), "I")[-len(shape) :])
        yield Document([layer], _Source(file, header), metadata=["NMRPipe header"])


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    if not isinstance(source := document.native, _Source):
        raise FileError("has no NMRPipe header to write with it: write an NPY file")
    noisy, header = document.layers[0].data, source.header.copy()
    if options.dtype not in (None, noisy.dtype):
        raise FileError(f"NMRPipe holds only {noisy.dtype}: write an NPY file")
    result = np.empty_like(noisy)
    yield [result]
    if header[_PLACES["FDSCALEFLAG"]] == 1 and differ(result, noisy):
        low, high, *_ = statistics(result) or (0, 0)
        header[[_PLACES["FDMIN"], _PLACES["FDMAX"]]] = low, high
    samples = pipe.append_data(result) if result.dtype.kind == "c" else result
    with path.open("wb") as file:
        file.write(header.data)
        file.write(np.ascontiguousarray(samples, header.dtype).data)
        raw.append_bytes(file, source.file, header.nbytes + samples.nbytes)
