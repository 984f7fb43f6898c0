"""A Bruker NMR experiment: a folder with its FIDs in `fid` or `ser`."""

import math
import re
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
from fastrecov.files.verification import Box, Reopened, require, require_copy, same_ends

_DTYPES = {0: "i4", 2: "f8"}
_IS_COMPLEX = {0: False, 1: True, 2: False, 3: True}  # by AQ_mod
_PARAMETER = re.compile(rb"^##\$(\w+)= *([^\s<(]+)", re.MULTILINE)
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


def _parameters(folder: Path) -> dict[str, Any]:
    """The single values in `acqus`. nmrglue's reader never returns if the file was cut short."""
    limits.check_text(folder / "acqus")
    content = (folder / "acqus").read_bytes().replace(b"\r", b"\n")
    if b"##END=" not in content:
        raise FileError("has an acqus without its last line: that is truncated or damaged")
    acqus = {
        name.decode(): bruker.parse_jcamp_value(value.decode("latin-1"))
        for name, value in _PARAMETER.findall(content)
    }
    if absent := {"AQ_mod", "BYTORDA", "TD"} - acqus.keys():
        raise FileError(f"has no {min(absent)} in acqus, which is truncated or damaged")
    return acqus


def _dtype(acqus: dict[str, Any]) -> np.dtype[Any]:
    if (kind := acqus.get("DTYPA", 0)) not in _DTYPES:
        raise undecodable(f"DTYPA {kind}")
    for name, known in ("AQ_mod", _IS_COMPLEX), ("BYTORDA", (0, 1)):
        if acqus[name] not in known:
            raise undecodable(f"{name} {acqus[name]}")
    part = (">" if acqus["BYTORDA"] else "<") + _DTYPES[kind]
    is_complex = _IS_COMPLEX[acqus["AQ_mod"]]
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
    acqus = _parameters(path)
    samples, dtype = path / ("fid" if (path / "fid").is_file() else "ser"), _dtype(acqus)
    length = acqus["TD"] // len(dtype.names or "1")
    if length <= _delay(acqus):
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
        document = Document([layer], source, metadata=["Bruker parameters"])
        if samples.name == "fid":
            raw.note_trailer(document, file, padded)
            document.leave_alone(["ser"] * (path / "ser").is_file())
        yield document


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


@contextmanager
def reopen(path: Path, document: Document, options: Options) -> Iterator[list[Reopened]]:
    source, noisy = document.native, document.layers[0].data
    require_copy(source.path.parent, path, {source.path})
    with source.path.open("rb") as old, (path / source.path.name).open("rb") as file:
        stored = raw.mapped(file, source.stored.shape, _dtype(_parameters(path)), 0)
        require(same_ends(old, stored.nbytes, file, stored.nbytes), "bytes after the samples")
        part = stored.dtype["real"] if stored.dtype.names else stored.dtype

        def as_stored(values: NDArray[Any], box: Box) -> NDArray[Any]:
            values = converted(values.real, part) + 1j * converted(values.imag, part)
            return np.where((before := noisy[box]).mask, before.data, values)

        yield [Reopened(_as_numbers(stored), as_stored)]
