"""MRC maps, images and stacks, over mrcfile's description of the header."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import mrcfile
import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from fastrecov.checks import Argument
from fastrecov.files import raw
from fastrecov.files.conversion import lengths, spacing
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
from fastrecov.files.stored import differ, loaded, statistics
from fastrecov.files.verification import Reopened, require, same_bytes, same_ends

_DTYPES = ("int8", "uint8", "int16", "uint16", "complex64", "float16", "float32")
_STACK_SUFFIXES = (".mrcs", ".st", ".ali")
_MODES = (0, 1, 2, 4, 6, 12)
_OTHER_MODES = {3: "complex 16-bit", 16: "RGB", 101: "4-bit"}
_IMOD_STAMP, _IMOD_AT = 1146047817, 152  # the next word holds these flags
_IMOD_SIGNED, _IMOD_PACKED = 1, 16
_PRIISM_STAMP, _PRIISM_AT = -16224, 96  # its sections interleave depth, wavelength and time
_VERSIONS = range(20140, 21000)  # a year and a digit. That of 2014 settled that bytes are signed
_MENDED = ("mode", "dmin", "dmax", "dmean", "rms")
_JUDGED_BYTES = 1 << 18
_THIN = 16  # a "volume" this many times wider than deep may be a movie


@dataclass(frozen=True)
class _Source:
    file: BinaryIO
    header: Any
    offset: int
    end: int  # of the samples


def _parse(content: bytes) -> Any:
    """The byte order is found by trial, since RELION leaves out the stamp that gives it."""
    if len(content) < HEADER_DTYPE.itemsize:
        raise FileError("is truncated, or not in MRC format: it is shorter than a header")
    headers = [np.frombuffer(content, HEADER_DTYPE.newbyteorder(order))[0] for order in "<>"]
    sane = [h for h in headers if 0 <= h["mode"] < 256 and min(h["nx"], h["ny"], h["nz"]) > 0]
    if not sane:
        raise FileError("is not in MRC format, whatever its suffix says")
    best = min(sane, key=lambda h: math.prod(int(h[name]) for name in ("nx", "ny", "nz")))
    return np.array(best).view(np.recarray)


def _word(header: Any, place: int, kind: str = "i4") -> int:
    return int(np.frombuffer(header.tobytes(), header.mode.dtype.byteorder + kind, 1, place)[0])


def _imod_flags(header: Any, default: int) -> int:
    return _word(header, _IMOD_AT + 4) if _word(header, _IMOD_AT) == _IMOD_STAMP else default


def _check(header: Any) -> None:
    if (mode := int(header.mode)) not in _MODES:
        raise undecodable(f"mode {mode}, {_OTHER_MODES.get(mode, 'which is not in MRC2014')}")
    if mode == 0 and _imod_flags(header, 0) & _IMOD_PACKED:
        raise undecodable("4-bit samples, two to a byte")
    if header.nsymbt < 0:
        raise FileError(f"claims an extended header of {header.nsymbt} bytes: it is damaged")


def _dtype(header: Any) -> np.dtype[Any]:
    return utils.dtype_from_mode(int(header.mode)).newbyteorder(header.mode.dtype.byteorder)


def _has_no_sign(header: Any, file: BinaryIO, offset: int, warnings: list[str | FileError]) -> bool:
    """Whether bytes run from 0 to 255, as they did in many programs before MRC2014."""
    if (flags := _imod_flags(header, -1)) != -1:
        return not flags & _IMOD_SIGNED
    if 0 <= header.dmin <= header.dmax and 127 < header.dmax <= 255:
        return True
    if header.dmin < min(0, header.dmax) or int(header.nversion) in _VERSIONS:
        return False
    # The wrong reading wraps round, so it has the larger steps between neighbours.
    size = math.prod(int(header[name]) for name in ("nx", "ny", "nz"))
    file.seek(offset + max(0, size - _JUDGED_BYTES) // 2)
    content = file.read(min(size, _JUDGED_BYTES))
    signed, unsigned = (
        np.abs(np.diff(np.frombuffer(content, kind).astype(np.int16))).sum() for kind in "bB"
    )
    if unsigned < signed:
        warnings.append(
            "its header does not say whether bytes have a sign: they are read as 0 to 255"
        )
    return bool(unsigned < signed)


def _is_stack(path: Path) -> bool:
    return any(suffix.lower() in _STACK_SUFFIXES for suffix in path.suffixes[-2:])


def _layout(header: Any, path: Path) -> tuple[tuple[int, ...], str]:
    nx, ny, nz, mz = (int(header[name]) for name in ("nx", "ny", "nz", "mz"))
    if utils.spacegroup_is_volume_stack(header.ispg) and mz > 0 and nz % mz == 0:
        return (nz // mz, mz, ny, nx), "IZYX"
    if nz == 1:
        return (ny, nx), "YX"
    is_priism = _word(header, _PRIISM_AT, "i2") == _PRIISM_STAMP
    is_volume = header.ispg != 0 and mz != 1 and not (_is_stack(path) or is_priism)
    return (nz, ny, nx), "ZYX" if is_volume else "IYX"


def _scales(header: Any, axes: str) -> tuple[Scale, ...]:
    cell = zip(header.cella.item(), (header.mx, header.my, header.mz), strict=True)
    steps = [length / int(count) if count > 0 else 0 for length, count in cell]
    order = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    along = dict(zip("XYZ", order if sorted(order) == [0, 1, 2] else range(3), strict=True))
    scales = [Scale(steps[along[n]], "Å", name=n.lower()) if n in along else Scale() for n in axes]
    return tuple(scales) if all(0 < scale.step < math.inf for scale in scales) else ()


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with raw.opened(path, options.scratch) as file:
        header = _parse(file.read(HEADER_DTYPE.itemsize))
        _check(header)
        (shape, axes), dtype = _layout(header, path), _dtype(header)
        offset = HEADER_DTYPE.itemsize + int(header.nsymbt)
        data, warnings = raw.samples_in(file, shape, dtype, offset), list[str | FileError]()
        if header.mode == 0 and _has_no_sign(header, file, offset, warnings):
            data = raw.samples_in(file, shape, np.uint8, offset)
        layer = Layer(loaded(data), axes, scales=_scales(header, axes))
        source = _Source(file, header, offset, offset + raw.size_of(shape, dtype))
        document = Document([layer], source, warnings=warnings, metadata=["MRC header"])
        raw.note_trailer(document, file, source.end)
        if axes == "ZYX" and not options.axes and _THIN * shape[0] < min(shape[1:]):
            document.warnings.append(
                FileError(
                    "its header calls it a volume: for a movie, pass ", Argument("axes", (1, 2))
                )
            )
        yield document


def _new_header(document: Document, path: Path, options: Options) -> Any:
    layer = document.layers[0]
    if len(shape := layer.data.shape) < 2 or 0 in shape:
        raise FileError("holds no image, so it cannot become an MRC file: write an NPY file")
    is_volume = "Z" in layer.axes if layer.axes else len(shape) == len(options.axes or shape) == 3
    depth = shape[-3] if is_volume and not _is_stack(path) else 1
    header = np.zeros((), HEADER_DTYPE).view(np.recarray)
    header.nx, header.ny, header.nz = shape[-1], shape[-2], math.prod(shape[:-2])
    header.mx, header.my, header.mz = counts = shape[-1], shape[-2], depth
    header.ispg = 0 if depth == 1 else 1 if depth == header.nz else 401
    steps = spacing(document, "Å")
    header.cella = tuple(steps.get(n, 0) * count for n, count in zip("XYZ", counts, strict=True))
    header.cellb, header.mapc, header.mapr, header.maps = (90, 90, 90), 1, 2, 3
    header.map, header.nversion = b"MAP ", 20141
    header.machst = utils.machine_stamp_from_byte_order("=")
    return header


def _set_statistics(header: Any, samples: Any) -> None:
    found = None if samples.dtype.kind == "c" else statistics(samples)
    header.dmin, header.dmax, header.dmean, header.rms = found or (0, -1, -2, -1)  # or "unknown"


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    layer, source = document.only_layer("MRC"), document.native
    dtype = output_dtype(layer, options)
    require_dtype(dtype, _DTYPES, "MRC")
    is_copy = isinstance(source, _Source)
    header = source.header.copy() if is_copy else _new_header(document, path, options)
    if not is_copy or dtype.name != layer.data.dtype.name:
        header.mode = utils.mode_from_dtype(dtype)  # which widens unsigned bytes
        if header.mode == 0 and not _imod_flags(header, _IMOD_SIGNED) & _IMOD_SIGNED:
            raise FileError(
                "is an IMOD file, whose bytes have no sign: pass ", Argument("dtype", "int16")
            )
    stored = np.dtype(np.uint8) if header.mode == 0 and dtype == np.uint8 else _dtype(header)
    with raw.created(path) as file:
        file.write(header.tobytes())
        if is_copy:
            raw.append_bytes(file, source.file, header.nbytes, source.offset)
        result = raw.append_samples(file, tuple(layer.data.shape), stored, path.parent)
        if is_copy:
            raw.append_bytes(file, source.file, source.end)
        yield [result]
        if not is_copy or stored.name != layer.data.dtype.name or differ(result, layer.data):
            _set_statistics(header, result)
            raw.write_at(file, 0, header.tobytes())


def _compare(header: Any, file: BinaryIO, source: _Source, end: int) -> None:
    kept = header.copy()
    for name in _MENDED:
        kept[name] = source.header[name]
    require(kept.tobytes() == source.header.tobytes(), "header")
    start, length = header.nbytes, int(header.nsymbt)
    require(same_bytes(source.file, start, file, start, length), "extended header")
    require(same_ends(source.file, source.end, file, end), "bytes after the samples")


@contextmanager
def reopen(path: Path, document: Document, options: Options) -> Iterator[list[Reopened]]:
    layer, source = document.layers[0], document.native
    with raw.opened(path, path.parent) as file:
        if is_copy := isinstance(source, _Source):  # mrcfile may refuse it as it would the input
            header = np.frombuffer(file.read(HEADER_DTYPE.itemsize), source.header.dtype)[0]
            header = np.array(header).view(np.recarray)
        else:
            with mrcfile.open(path, header_only=True) as opened:
                header = opened.header
        dtype, offset = _dtype(header), header.nbytes + int(header.nsymbt)
        if header.mode == 0 and output_dtype(layer, options) == np.uint8:
            dtype = np.dtype(np.uint8)
        shape = int(header.nz), int(header.ny), int(header.nx)
        samples = raw.mapped(file, shape, dtype, offset)
        samples = samples.reshape(*layer.data.shape[:-2], *shape[1:])
        if is_copy:
            _compare(header, file, source, offset + samples.nbytes)
        steps = None if is_copy else lengths("YX", _scales(header, "YX"))
        yield [Reopened(samples, steps=steps)]
