"""What a reader hands to a writer, whatever the two formats are."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

ONE_BIT = "is a 1-bit image, which has no grey levels to denoise: save it with 8 bits"


class FileError(ValueError):
    """A file cannot be read or written as asked. The message gives the cause and the cure."""


@dataclass(frozen=True)
class Options:
    """What the user may choose about reading and writing."""

    dtype: np.dtype[Any] | None = None  # of the output; None keeps the input's
    columns: tuple[str, ...] = ()  # of a table; none means every column of values
    missing: float | None = None  # marks gaps, whatever the file says
    workers: int = 1  # threads that may decode and encode
    scratch: Path | None = None  # where large images are unpacked; None is the system's choice


@dataclass
class Layer:
    """One array in a file. Only a TIFF can have several."""

    data: Any  # an ndarray, or something larger that can be sliced like one
    # A letter an axis, if the file says: X, Y and Z are space (X is also a signal's time),
    # C is channels, S is the samples of a pixel, and anything else is a batch.
    axes: str | None = None
    alpha: int = 0  # how many of the last samples of a pixel are to be copied untouched
    missing: float | None = None  # the value that marks a gap


@dataclass
class Document:
    """The arrays of a file, and what else of it the output has to keep."""

    layers: list[Layer]
    native: Any = None  # whatever only a writer of the same format can use
    icc: bytes | None = None
    exif: bytes | None = None  # a TIFF structure, without JPEG's "Exif" prefix
    dpi: tuple[float, float] | None = None
    warnings: list[str] = field(default_factory=list)

    def only_layer(self, format_name: str) -> Layer:
        if len(self.layers) > 1:
            raise FileError(
                f"holds {len(self.layers)} images, and {format_name} holds one: write a TIFF"
            )
        return self.layers[0]


def output_dtype(layer: Layer, options: Options) -> np.dtype[Any]:
    own = np.dtype(layer.data.dtype)
    if options.dtype is None:
        return own
    if (own.kind == "c") != (options.dtype.kind == "c"):
        raise FileError(f"holds {own.name}, which cannot become {options.dtype}: change --dtype")
    return options.dtype


def require_dtype(dtype: np.dtype[Any], allowed: tuple[str, ...], format_name: str) -> None:
    if dtype.name not in allowed:
        raise FileError(
            f"{format_name} holds {' or '.join(allowed)}, not {dtype.name}: write a TIFF or an NPY "
            f"file, or pass --dtype {allowed[-1]}"
        )
