"""What PNG, JPEG, BMP and GIF share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from fastrecov.files import limits
from fastrecov.files.document import (
    ONE_BIT,
    Document,
    FileError,
    Layer,
    Options,
    output_dtype,
    require_dtype,
)
from fastrecov.files.verification import Box, Reopened, require

_WHOLE_PIXELS, _BAND_SHARE = 1 << 16, 32


def check_header(image: Image.Image, path: Path, frames: int = 1) -> None:
    """The readers call Pillow's classes directly, so these limits replace its lower one."""
    if image.mode == "1":
        raise FileError(ONE_BIT)
    limits.check_loaded((image.height, image.width, frames * len(image.getbands())))
    limits.check_packed((image.height, image.width), path)


def describe(image: Image.Image, pixels: NDArray[Any], native: Any = None) -> Document:
    """A single picture, with the metadata that Pillow found in its header."""
    has_alpha = pixels.ndim == 3 and pixels.shape[2] in (2, 4) and image.mode != "CMYK"
    dpi = image.info.get("dpi")
    return Document(
        [Layer(pixels, "YXS"[: pixels.ndim], int(has_alpha))],
        native=native,
        icc=image.info.get("icc_profile"),
        exif=image.info.get("exif", b"").removeprefix(b"Exif\0\0") or None,
        dpi=(float(dpi[0]), float(dpi[1])) if dpi and all(d > 0 for d in dpi) else None,
    )


def _levels(shades: tuple[int, int], dtype: np.dtype[Any]) -> NDArray[Any]:
    """What each value becomes in a picture, whose black is 0 and whose white is the largest."""
    (black, white), top = shades, np.iinfo(dtype).max
    levels = (np.arange(top + 1) - black) / (white - black) * top
    return levels.clip(0, top).round().astype(dtype)


@contextmanager
def canvas(
    document: Document,
    options: Options,
    name: str,
    kinds: tuple[str, ...],
    dtypes: tuple[str, ...] = ("uint8",),
) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    """The result to fill, and the picture that it is once the block ends.

    `document` has to be one of the `kinds` of picture that the format `name` holds.
    """
    layer = document.only_layer(name)
    shape = layer.data.shape
    axes = layer.axes or "YXS"[: len(shape)]
    if planar := axes == "SYX":
        axes, shape = "YXS", (*shape[1:], shape[0])
    samples = shape[-1] if axes[-1] == "S" else 1
    alpha = layer.alpha if layer.axes else samples in (2, 4)
    kind = {(1, 0): "L", (2, 1): "LA", (3, 0): "RGB", (4, 1): "RGBA", (4, 0): "CMYK"}.get(
        (samples, alpha)
    )
    if axes.removesuffix("S") in ("TYX", "IYX") and "frames" in kinds:
        axes = axes[1:]
    elif len(axes) != len(shape):
        kind = None
    if axes.removesuffix("S") != "YX" or kind not in kinds or 0 in shape:
        raise FileError(
            f"has the shape {shape}, which {name} cannot hold: write a TIFF or NPY file"
        )
    limits.check_loaded(shape)
    dtype = output_dtype(layer, options)
    require_dtype(dtype, dtypes, name)
    pixels = np.empty(shape, dtype.name)
    yield np.moveaxis(pixels, -1, 0) if planar else pixels, pixels
    if layer.shades:
        colours = pixels[..., : samples - alpha] if alpha else pixels
        colours[...] = _levels(layer.shades, dtype)[colours]


def to_pillow(pixels: NDArray[Any]) -> Image.Image:
    return Image.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)


def checked_rows(rows: int, columns: int) -> int:
    """PNG and JPEG can only be decoded from the top, so of a large one a band is checked there."""
    return min(rows, max(rows // _BAND_SHARE, _WHOLE_PIXELS // columns, 1))


def probes(array: Any, letters: str | None) -> list[Box]:
    box, down = [slice(0, length) for length in array.shape], int(letters == "SYX")
    box[down] = slice(0, checked_rows(*array.shape[down : down + 2]))
    return [tuple(box)]


class _Band:
    """The first rows of a picture, with the shape of all of it."""

    def __init__(self, pixels: NDArray[Any], shape: tuple[int, ...]) -> None:
        self._pixels, self.shape = pixels, shape

    def __getitem__(self, box: Box) -> NDArray[Any]:
        return self._pixels[box]


def reopened(
    layer: Layer, pixels: NDArray[Any], lossy: float = 0, rows: int | None = None
) -> Reopened:
    """The way back from `canvas`. If the picture has more `rows`, these are only the first."""
    left_out = rows - len(pixels) if rows else 0
    if layer.axes == "SYX":
        pixels = np.moveaxis(np.atleast_3d(pixels), -1, 0)
    if layer.data.shape[pixels.ndim :] == (1,):
        pixels = pixels[..., None]
    shape = list(pixels.shape)
    shape[layer.axes == "SYX"] += left_out

    def shaded(values: NDArray[Any], box: Box) -> NDArray[Any]:
        result = _levels(layer.shades, values.dtype)[values] if layer.shades else values
        if layer.shades and layer.alpha:  # a box has all the samples of its pixels
            axis = str(layer.axes).index("S")
            np.moveaxis(result, axis, 0)[-1] = np.moveaxis(values, axis, 0)[-1]
        return result

    return Reopened(_Band(pixels, tuple(shape)), shaded, lossy=lossy)


def require_profile(found: bytes | None, document: Document) -> None:
    require((found or None) == (document.icc or None), "ICC profile")
