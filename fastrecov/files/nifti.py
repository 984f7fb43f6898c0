"""NIfTI-1 and NIfTI-2 in single files, over NiBabel's headers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.nifti1 import Nifti1Header, intent_codes, unit_codes
from nibabel.nifti2 import Nifti2Header

from fastrecov.checks import Argument
from fastrecov.files import raw
from fastrecov.files.conversion import lengths, spacing
from fastrecov.files.document import (
    Document,
    FileError,
    Layer,
    Options,
    Scale,
    not_measured,
    output_dtype,
    undecodable,
)
from fastrecov.files.stored import loaded, rounding, scaled
from fastrecov.files.verification import Reopened, require, same_bytes, same_ends

_AXES = "XYZTIII"
_SPACE_BITS, _TIME_BITS = 0o07, 0o70
_NO_EXTENSIONS = bytes(4)
_RETYPED = ("datatype", "bitpix", "scl_slope", "scl_inter")
# The intents that are a field of numbers on the grid: none, the statistics, an estimate, matrices,
# vectors, a dimensionless number, a time series, and FSL's fields of displacement.
_FIELDS = {0, *range(2, 25), 1001, *range(1004, 1008), 1011, 2001, 2006, 2018}
_LABELS = {1002, 1003, 2002}


@dataclass(frozen=True)
class _Source:
    file: BinaryIO
    header: Any
    offset: int  # of the samples
    end: int


def _in_units(stored: Any, header: Any) -> Any:
    slope, intercept = header.get_slope_inter()
    return stored if slope is None else scaled(stored, slope, intercept or 0)


def _scales(header: Any) -> tuple[Scale, ...]:
    """Writers leave all sorts of things in the units and steps that they have no use for."""
    codes = (int(header["xyzt_units"]) & bits for bits in (_SPACE_BITS, _TIME_BITS))
    space, time = (str(unit_codes.label.get(code, "")) if code else "" for code in codes)
    units = zip(header.get_zooms(), [space] * 3 + [time, "", "", ""], "xyztuvw", strict=False)
    return tuple(
        Scale(float(step), unit, name=name) if 0 < abs(step) < np.inf else Scale(name=name)
        for step, unit, name in units
    )


def _header(file: BinaryIO, check: bool = False) -> Any:
    content = file.read(Nifti2Header.sizeof_hdr)
    kind = Nifti2Header if Nifti2Header.may_contain_header(content) else Nifti1Header
    return kind(content[: kind.sizeof_hdr], check=check)


def _check(header: Any) -> None:
    if not 1 <= header["dim"][0] <= len(_AXES):
        raise FileError(f"claims {header['dim'][0]} axes: its header is damaged")
    if (intent := int(header["intent_code"])) not in _FIELDS:
        name = f"intent {intent}, {intent_codes.label.get(intent, 'unknown')}"
        raise not_measured(f"labels ({name})") if intent in _LABELS else undecodable(name)


def _axes(header: Any) -> str:
    """A spectrum runs along the fourth axis, and so does all there is of a single voxel."""
    shape = header.get_data_shape()
    is_spectrum = header["intent_name"].item().startswith(b"mrs_v")
    if len(shape) > 3 and shape[3] > 1 and (is_spectrum or max(shape[:3]) == 1):
        return "IIIXIII"[: len(shape)]
    return _AXES[: len(shape)]


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with raw.opened(path, options.scratch) as file:
        _check(header := _header(file))
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        if dtype.kind not in "iufc":
            raise undecodable(f"samples of type {header.get_value_label('datatype')}")
        offset = max(header.get_data_offset(), header.single_vox_offset)
        data = _in_units(raw.samples_in(file, shape, dtype, offset, "F"), header)
        layer = Layer(loaded(data), _axes(header), scales=_scales(header))
        source = _Source(file, header, offset, offset + raw.size_of(shape, dtype))
        document = Document([layer], source, metadata=["NIfTI header", "orientation"])
        raw.note_trailer(document, file, source.end)
        yield document


def _new_header(document: Document) -> Any:
    layer = document.layers[0]
    shape, letters = list(layer.data.shape), layer.axes or ""
    if "X" in letters and (space := sum(n in "XYZ" for n in letters)) < len(letters):
        shape[space:space] = [1] * (3 - space)  # a batch starts at the fourth axis
    if len(shape) > len(_AXES) or 0 in shape:
        raise FileError(f"has the shape {tuple(shape)}, which NIfTI cannot hold: write an NPY file")
    header = Nifti1Header() if max(shape) < 1 << 15 else Nifti2Header()
    header.set_data_shape(shape)
    header.set_data_offset(header.single_vox_offset)
    if steps := spacing(document, "mm"):
        header["pixdim"][1:4] = [steps.get(letter, 1) for letter in "XYZ"]
        header.set_xyzt_units("mm")
    return header


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    layer, source = document.only_layer("NIfTI"), document.native
    is_copy = isinstance(source, _Source)
    header = source.header.copy() if is_copy else _new_header(document)
    if options.dtype or not is_copy:
        if (dtype := output_dtype(layer, options)) == np.float16:
            raise FileError("NIfTI cannot hold float16: pass ", Argument("dtype", "float32"))
        header.set_data_dtype(dtype.name)
        header.set_slope_inter(1, 0)
    with raw.created(path) as file:
        file.write(header.binaryblock)
        if is_copy:
            raw.append_bytes(file, source.file, file.tell(), source.offset)
        else:
            file.write(_NO_EXTENSIONS)
        shape, dtype = tuple(layer.data.shape), header.get_data_dtype()
        stored = raw.append_samples(file, shape, dtype, path.parent, "F")
        if is_copy:
            raw.append_bytes(file, source.file, source.end)
        yield [_in_units(stored, header)]


def _compare(header: Any, file: BinaryIO, source: _Source, end: int, options: Options) -> None:
    kept, start = header.copy(), len(header.binaryblock)
    for name in _RETYPED if options.dtype else ():
        kept[name] = source.header[name]
    require(kept.binaryblock == source.header.binaryblock, "header")
    require(same_bytes(source.file, start, file, start, source.offset - start), "extensions")
    require(same_ends(source.file, source.end, file, end), "bytes after the samples")


@contextmanager
def reopen(path: Path, document: Document, options: Options) -> Iterator[list[Reopened]]:
    layer, source = document.layers[0], document.native
    is_copy = isinstance(source, _Source)
    with raw.opened(path, path.parent) as file:
        header = _header(file, check=not is_copy)  # a copy has whatever faults the input had
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        offset = max(header.get_data_offset(), header.single_vox_offset)
        slope, intercept = header.get_slope_inter()
        scaling = (1.0, 0.0) if slope is None else (slope, intercept or 0.0)
        samples = ArrayProxy(file, (shape, dtype, offset, *scaling), mmap=False)
        if [n for n in shape if n > 1] == [n for n in layer.data.shape if n > 1]:
            samples = samples.reshape(tuple(layer.data.shape))
        if is_copy:
            _compare(header, file, source, offset + raw.size_of(shape, dtype), options)
        steps = None if is_copy else lengths("XY", _scales(header))
        yield [Reopened(samples, steps=steps, **rounding(dtype, *scaling))]
