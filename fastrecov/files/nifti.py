"""NIfTI-1 and NIfTI-2 in single files, over NiBabel's headers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header, unit_codes
from nibabel.nifti2 import Nifti2Header

from fastrecov.checks import Argument
from fastrecov.files import raw
from fastrecov.files.conversion import spacing
from fastrecov.files.document import (
    Document,
    FileError,
    Layer,
    Options,
    Scale,
    output_dtype,
    undecodable,
)
from fastrecov.files.stored import loaded, scaled

_AXES = "XYZTIII"
_SPACE_BITS, _TIME_BITS = 0o07, 0o70
_NO_EXTENSIONS = bytes(4)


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


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with raw.opened(path, options.scratch) as file:
        content = file.read(Nifti2Header.sizeof_hdr)
        kind = Nifti2Header if Nifti2Header.may_contain_header(content) else Nifti1Header
        header = kind(content[: kind.sizeof_hdr], check=False)
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        if dtype.kind not in "iufc":
            raise undecodable(f"samples of type {header.get_value_label('datatype')}")
        offset = max(header.get_data_offset(), header.single_vox_offset)
        data = _in_units(raw.samples_in(file, shape, dtype, offset, "F"), header)
        layer = Layer(loaded(data), _AXES[: len(shape)], scales=_scales(header))
        source = _Source(file, header, offset, offset + raw.size_of(shape, dtype))
        yield Document([layer], source, metadata=["NIfTI header", "orientation"])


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
