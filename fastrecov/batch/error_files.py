"""The files that hold error maps.

Each is a new file with its input's axes and calibration. A copy of the input would not do: an
offset in its header, or the value that marks its gaps, does not apply to an error.
"""

import copy
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fastrecov.batch.layers import without_alpha
from fastrecov.checks import Argument, ArgumentError, result_dtype
from fastrecov.files import atomic, formats
from fastrecov.files.document import Document, Layer, Options
from fastrecov.files.formats import BY_SUFFIX, split_suffix

_PICTURES = ("PNG", "JPEG", "BMP", "GIF")
_FOR_ANY_FLOATS = ("TIFF", "NPY", "Zarr", "CSV", "MRC", "HDF5", "FITS", "NIfTI")


def usual_suffix(output: Path) -> str | None:
    """Of the error map beside `output`. None is the output's own."""
    format = BY_SUFFIX.get(split_suffix(output)[1])
    if format and format.name in _FOR_ANY_FLOATS:
        return None
    return ".tif" if format and format.name in _PICTURES else ".npy"


def check_name(path: Path) -> None:
    if split_suffix(path)[1] not in BY_SUFFIX or usual_suffix(path):
        raise ArgumentError(
            f"{{}} needs a format for floats ({', '.join(_FOR_ANY_FLOATS)}), such as .tif or .npy",
            Argument("error", str(path)),
        )


def _numbered(path: Path, number: int) -> Path:
    stem, suffix = split_suffix(path)
    if stem.lower().endswith(".ome"):
        stem, suffix = stem[:-4], stem[-4:] + suffix
    return path.with_name(f"{stem}.part{number}{suffix}") if number > 1 else path


def _blank(layer: Layer) -> Layer:
    real = np.zeros((), result_dtype(layer.data.dtype)).real
    data = np.broadcast_to(real, without_alpha(layer.data, layer).shape)
    return Layer(data, layer.axes, scales=layer.scales, name=layer.name, channels=layer.channels)


def create(
    path: Path,
    source: Document,
    options: Options,
    overwrite: bool,
    writing: ExitStack,
    publishing: ExitStack,
) -> list[Any]:
    """An array to fill for each layer. Its file is whole after `writing`, and then published."""
    format, arrays = formats.format_of(path), []
    for number, layer in enumerate(source.layers, 1):
        document = Document([_blank(layer)], dpi=source.dpi)
        if format.name == source.format_name == "CSV":  # its headings and times do apply
            document.native, document.format_name = copy.deepcopy(source.native), format.name
        elif format.name == source.format_name == "TIFF" and ".ome." in path.name.lower():
            document.format_name = format.name  # no conversion: OME has its axes in any order
        floats = replace(options, dtype=document.layers[0].data.dtype)
        partial = publishing.enter_context(atomic.draft(_numbered(path, number), overwrite))
        arrays += writing.enter_context(formats.create(partial, format, document, floats, False))
    return arrays
