"""From samples to the bytes of strips and tiles."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, PHOTOMETRIC, PREDICTOR, TIFF

from fastrecov.engine.scheduler import Scheduler
from fastrecov.files.tiff import palettes

# Any other scheme may lose detail, and becomes Deflate. On measured data, higher levels take
# several times as long to save a few percent.
LOSSLESS: dict[int, dict[str, int]] = {
    COMPRESSION.NONE: {},
    COMPRESSION.LZW: {},
    COMPRESSION.PACKBITS: {"axis": -2},
    COMPRESSION.ADOBE_DEFLATE: {"level": 1},
    COMPRESSION.DEFLATE: {"level": 1},
    COMPRESSION.ZSTD: {"level": 1},
    COMPRESSION.LZMA: {"level": 1},
}
CLASSIC_BYTES = 2**32 * 2 // 3  # LZW can make noise half as large again
_STRIP_BYTES, _TASK_BYTES, _TASKS_A_WORKER = 1 << 18, 1 << 20, 8


@dataclass
class Pages:
    """Pages of one shape, and how to store them."""

    stored: Any  # all pages of their layer, with the axes of `stored_shape`
    numbers: range
    arguments: dict[str, Any] = field(default_factory=dict)  # of `TiffWriter.write`
    tile: tuple[int, ...] | None = None
    strip_rows: int | None = None
    compression: int = COMPRESSION.NONE
    predictor: int = PREDICTOR.NONE
    highest: int | None = None  # the last index that a palette has a colour for
    bits: int | None = None  # of a sample, if they are packed

    @property
    def segment(self) -> tuple[int, int, int]:
        """The depth, rows and columns of a tile or strip."""
        if self.tile:
            return (1, *self.tile)[-3:]  # type: ignore[return-value]
        rows, columns, samples = self.stored.shape[3:]
        row_bytes = columns * samples * self.stored.dtype.itemsize
        return 1, min(rows, self.strip_rows or max(1, _STRIP_BYTES // row_bytes)), columns

    def segments(self, byteorder: Any, scheduler: Scheduler) -> Iterator[bytes]:
        """Every strip or tile in a file's order, encoded in parallel a few megabytes at a time."""
        steps = zip(self.stored.shape[1:5], (1, *self.segment), strict=True)
        corners = itertools.product(self.numbers, *(range(0, n, step) for n, step in steps))
        size = math.prod(self.segment) * self.stored.shape[5] * self.stored.dtype.itemsize
        count = scheduler.workers * max(1, _TASKS_A_WORKER * _TASK_BYTES // size)
        while group := dict.fromkeys(itertools.islice(corners, count), b""):

            def encode(corner: tuple[int, ...]) -> None:
                group[corner] = self._encode(corner, byteorder)

            scheduler.run([functools.partial(encode, corner) for corner in group])
            yield from group.values()

    def _encode(self, corner: tuple[int, ...], byteorder: Any) -> bytes:
        box = (slice(start, start + n) for start, n in zip(corner[2:], self.segment, strict=True))
        pixels: NDArray[Any] = self.stored[(*corner[:2], *box)]
        if self.tile and pixels.shape[:3] != self.segment:
            short = np.subtract((*self.segment, pixels.shape[3]), pixels.shape)
            pixels = np.pad(pixels, [(0, n) for n in short])
        if self.highest is not None:
            pixels = np.minimum(pixels, self.highest)
        if self.bits:
            pixels = _packed(pixels, self.bits)
        if self.predictor != PREDICTOR.FLOATINGPOINT:  # which has a byte order of its own
            pixels = pixels.astype(pixels.dtype.newbyteorder(byteorder), copy=False)
        pixels = TIFF.PREDICTORS[self.predictor](np.ascontiguousarray(pixels), axis=-2)
        if self.compression == COMPRESSION.NONE:
            return pixels.tobytes()
        return bytes(TIFF.COMPRESSORS[self.compression](pixels, **LOSSLESS[self.compression]))


def _packed(pixels: NDArray[Any], bits: int) -> NDArray[np.uint8]:
    """Each row as a stream of `bits` a sample, which ends on a whole byte."""
    saturated = np.minimum(pixels, 2**bits - 1).astype(pixels.dtype.newbyteorder(">"), order="C")
    digits = np.unpackbits(saturated[..., None].view(np.uint8), axis=-1)[..., -bits:]
    return np.packbits(digits.reshape(*pixels.shape[:2], -1, 1), axis=-2)


def encoded_like(series: Any, stored: Any) -> Pages:
    """All pages of `stored`, with as much of the encoding of `series` as suits them."""
    page, dtype = series.keyframe, np.dtype(stored.dtype)
    pages = Pages(stored, range(stored.shape[0]), tile=page.tile)
    lossless = page.compression in LOSSLESS
    pages.compression = page.compression if lossless else COMPRESSION.ADOBE_DEFLATE
    if page.predictor != PREDICTOR.NONE and pages.compression != COMPRESSION.NONE:
        if dtype.kind == "f":
            pages.predictor = PREDICTOR.FLOATINGPOINT
        elif dtype.kind in "iu" and dtype.itemsize <= 4:
            pages.predictor = PREDICTOR.HORIZONTAL
    has_indices = page.photometric == PHOTOMETRIC.PALETTE and stored.shape[5] == 1
    if has_indices and dtype == page.dtype and series.kind != "imagej":
        pages.highest = palettes.last_colour(page.colormap)
    return pages
