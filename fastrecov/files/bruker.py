"""A Bruker NMR experiment: a folder with its FIDs in `fid` or `ser`. nmrglue reads `acqus`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nmrglue.fileio import bruker
from numpy.typing import NDArray

from fastrecov.files import limits, raw
from fastrecov.files.disk_array import DiskArray, full_key
from fastrecov.files.document import Document, FileError, Layer, Options, Scale, undecodable
from fastrecov.files.folders import copy_folder
from fastrecov.files.stored import Recoded, View, converted, loaded

_DTYPES = {0: "i4", 2: "f8"}
_QUADRATURE_MODES = (1, 3)
_BLOCK = 1024  # bytes; each FID of a `ser` file starts on a multiple


@dataclass(frozen=True)
class _Source:
    path: Path  # of the samples
    stored: DiskArray
    measured: slice  # of each FID: after the digital filter's delay, and before any padding


class _Fids(View):
    """Only the `measured` part of each FID is data. The rest is masked, and never written."""

    def __init__(self, stored: DiskArray, measured: slice) -> None:
        super().__init__(_as_numbers(stored))
        self._kept = np.ones(self.shape[-1], bool)
        self._kept[measured] = False

    def __getitem__(self, key: Any) -> NDArray[Any]:
        samples = self.array[key]
        mask = np.broadcast_to(self._kept[full_key(key, self.ndim)[-1]], samples.shape)
        return np.ma.MaskedArray(samples, mask.copy())

    def __setitem__(self, key: Any, values: NDArray[Any]) -> None:
        kept = self._kept[full_key(key, self.ndim)[-1]]
        self.array[key] = np.where(kept, self.array[key], np.asarray(values))


def _as_numbers(stored: DiskArray) -> Any:
    if not stored.dtype.names:
        return stored

    def encode(values: NDArray[Any]) -> NDArray[Any]:
        pairs = np.empty(values.shape, stored.dtype)
        for part in ("real", "imag"):
            pairs[part] = converted(getattr(values, part), pairs[part].dtype)
        return pairs

    return Recoded(stored, np.complex128, lambda pairs: pairs["real"] + 1j * pairs["imag"], encode)


def _dtype(acqus: dict[str, Any]) -> np.dtype[Any]:
    if (kind := acqus.get("DTYPA", 0)) not in _DTYPES:
        raise undecodable(f"DTYPA {kind}")
    part = (">" if acqus["BYTORDA"] else "<") + _DTYPES[kind]
    is_complex = acqus["AQ_mod"] in _QUADRATURE_MODES
    return np.dtype([("real", part), ("imag", part)] if is_complex else part)


def _delay(acqus: dict[str, Any]) -> int:
    """How many samples the digital filter puts before the signal."""
    if acqus.get("GRPDLY", -1) > 0:
        return math.ceil(acqus["GRPDLY"])
    return math.ceil(
        bruker.bruker_dsp_table.get(acqus.get("DSPFVS"), {}).get(acqus.get("DECIM"), 0)
    )


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    acqus = bruker.read_jcamp(str(path / "acqus"))
    if absent := {"AQ_mod", "BYTORDA", "TD"} - acqus.keys():
        raise FileError(f"has no {min(absent)} in acqus, which is truncated or damaged")
    samples, dtype = path / ("fid" if (path / "fid").is_file() else "ser"), _dtype(acqus)
    length = acqus["TD"] // len(dtype.names or "1")
    if length < 1:
        raise FileError(f"has TD = {acqus['TD']} in acqus, so it holds no samples")
    limits.check_length(length * dtype.itemsize, samples)
    size, padded = samples.stat().st_size, -(-length * dtype.itemsize // _BLOCK) * _BLOCK
    if samples.name == "fid":
        shape: tuple[int, ...] = (length,)
    elif size % padded:
        raise FileError(f"is truncated: ser does not hold a whole number of {padded:,}-byte FIDs")
    else:
        shape = (size // padded, padded // dtype.itemsize)
    with samples.open("rb") as file:
        source = _Source(
            samples, raw.samples_in(file, shape, dtype, 0), slice(_delay(acqus), length)
        )
        axes, width = "IX"[-len(shape) :], acqus.get("SW_h")
        scales = (Scale(), Scale(1 / width, "s", name="time"))[-len(shape) :] if width else ()
        layer = Layer(loaded(_Fids(source.stored, source.measured)), axes, scales=scales)
        yield Document([layer], source, metadata=["Bruker parameters"])


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    if not isinstance(source := document.native, _Source):
        raise FileError("has no Bruker parameters to write with it: write an NPY file")
    if options.dtype not in (None, document.layers[0].data.dtype):
        raise FileError("a Bruker experiment keeps its own sample type: write an NPY file")
    copy_folder(source.path.parent, path)
    if any(source.path.parent.glob("pdata/*/[1-4][ri]*")):
        document.warnings.append("the spectra in pdata are the input's: process the output again")
    with (path / source.path.name).open("rb+") as file:
        yield [_Fids(DiskArray(file, source.stored.shape, source.stored.dtype), source.measured)]
