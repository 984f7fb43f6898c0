"""Writing a TIFF: from a TIFF, page for page in the same layout; otherwise, plainly."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PREDICTOR, TIFF, TiffWriter

from fastrecov.engine.scheduler import Scheduler
from fastrecov.files.disk_array import allocate
from fastrecov.files.document import (
    Document,
    FileError,
    Layer,
    Options,
    output_dtype,
    require_dtype,
)
from fastrecov.files.tiff import directories, tags
from fastrecov.files.tiff.reading import Source, stored_shape

# Any other scheme may lose detail, and becomes Deflate. On measured data, higher levels take
# several times as long to save a few percent.
_LOSSLESS: dict[int, dict[str, int]] = {
    COMPRESSION.NONE: {},
    COMPRESSION.LZW: {},
    COMPRESSION.PACKBITS: {"axis": -2},
    COMPRESSION.ADOBE_DEFLATE: {"level": 1},
    COMPRESSION.DEFLATE: {"level": 1},
    COMPRESSION.ZSTD: {"level": 1},
    COMPRESSION.LZMA: {"level": 1},
}
_STRIP_BYTES, _TASK_BYTES, _TASKS_A_WORKER = 1 << 18, 1 << 20, 8
_CLASSIC_BYTES = 2**32 * 2 // 3  # LZW can make noise half as large again


@dataclass
class _Pages:
    """Pages that one call of the writer stores, and how."""

    stored: Any  # all pages of their layer, with the axes of `stored_shape`
    numbers: range
    arguments: dict[str, Any] = field(default_factory=dict)
    tile: tuple[int, ...] | None = None
    compression: int = COMPRESSION.NONE
    predictor: int = PREDICTOR.NONE
    highest: int | None = None  # the last index that a palette has a colour for

    @property
    def segment(self) -> tuple[int, int, int]:
        """The depth, rows and columns of a tile or strip."""
        if self.tile:
            return (1, *self.tile)[-3:]  # type: ignore[return-value]
        rows, columns, samples = self.stored.shape[3:]
        row_bytes = columns * samples * self.stored.dtype.itemsize
        return 1, min(rows, max(1, _STRIP_BYTES // row_bytes)), columns

    def encode(self, corner: tuple[int, ...], byteorder: Any) -> bytes:
        box = (slice(start, start + n) for start, n in zip(corner[2:], self.segment, strict=True))
        pixels: NDArray[Any] = self.stored[(*corner[:2], *box)]
        if self.tile and pixels.shape[:3] != self.segment:
            short = np.subtract((*self.segment, pixels.shape[3]), pixels.shape)
            pixels = np.pad(pixels, [(0, n) for n in short])
        if self.highest is not None:
            pixels = np.minimum(pixels, self.highest)
        if self.predictor != PREDICTOR.FLOATINGPOINT:  # which has a byte order of its own
            pixels = pixels.astype(pixels.dtype.newbyteorder(byteorder), copy=False)
        pixels = TIFF.PREDICTORS[self.predictor](np.ascontiguousarray(pixels), axis=-2)
        if self.compression == COMPRESSION.NONE:
            return pixels.tobytes()
        return bytes(TIFF.COMPRESSORS[self.compression](pixels, **_LOSSLESS[self.compression]))


def _segments(pages: _Pages, byteorder: Any, scheduler: Scheduler) -> Iterator[bytes]:
    """Every strip or tile in the file's order, encoded in parallel a few megabytes at a time."""
    steps = zip(pages.stored.shape[1:5], (1, *pages.segment), strict=True)
    corners = itertools.product(pages.numbers, *(range(0, n, step) for n, step in steps))
    size = math.prod(pages.segment) * pages.stored.shape[5] * pages.stored.dtype.itemsize
    count = _TASKS_A_WORKER * scheduler.workers * max(1, _TASK_BYTES // size)
    while group := dict.fromkeys(itertools.islice(corners, count), b""):

        def encode(corner: tuple[int, ...]) -> None:
            group[corner] = pages.encode(corner, byteorder)

        scheduler.run([functools.partial(encode, corner) for corner in group])
        yield from group.values()


def _write(writer: TiffWriter, pages: _Pages, scheduler: Scheduler) -> None:
    _, separate, depth, rows, columns, interleaved = pages.stored.shape
    sizes = (len(pages.numbers), separate, depth, rows, columns, interleaved)
    arguments = {
        "shape": [n for axis, n in enumerate(sizes) if n > 1 or axis in (3, 4)],
        "planarconfig": "separate" if separate > 1 else "contig" if interleaved > 1 else None,
        "volumetric": depth > 1,
        "tile": pages.tile,
        "rowsperstrip": pages.segment[1],
        "compression": pages.compression,
        "predictor": pages.predictor,
    }
    segments = _segments(pages, writer.tiff.byteorder, scheduler)
    writer.write(segments, dtype=pages.stored.dtype, **(arguments | pages.arguments))


def _plain(document: Document, result: Any) -> _Pages:
    layer, shape = document.layers[0], tuple(result.shape)
    axes = layer.axes or ""
    samples = shape[-1] if axes[-1:] == "S" or (not axes and shape[2:] in ((3,), (4,))) else 1
    *batch, rows, columns = shape[:-1] if samples > 1 else (1, *shape)
    stored = result.reshape((math.prod(batch), 1, 1, rows, columns, samples))
    colours = samples - (layer.alpha if axes else samples == 4)
    arguments = {
        "shape": shape,
        "photometric": {3: "rgb", 4: "separated"}.get(colours, "minisblack"),
        "metadata": {"axes": axes} if axes.removesuffix("S").endswith("YX") else {},
    }
    if colours < samples:
        arguments["extrasamples"] = [EXTRASAMPLE.UNASSALPHA]
    return _Pages(stored, range(stored.shape[0]), arguments | tags.converted(document))


def _like(series: Any, layer: Layer, result: Any) -> _Pages:
    """All pages of `result`, encoded as `series` was."""
    page, shape = series.keyframe, stored_shape(series)
    was_palette = len(layer.data.shape) > len(series.shape)
    pages = _Pages(result.reshape((*shape[:5], 3) if was_palette else shape), range(shape[0]))
    pages.tile = page.tile
    pages.compression = (
        page.compression if page.compression in _LOSSLESS else COMPRESSION.ADOBE_DEFLATE
    )
    if page.predictor != PREDICTOR.NONE and pages.compression != COMPRESSION.NONE:
        if result.dtype.kind == "f":
            pages.predictor = PREDICTOR.FLOATINGPOINT
        elif result.dtype.kind in "iu" and result.dtype.itemsize <= 4:
            pages.predictor = PREDICTOR.HORIZONTAL

    photometric = page.photometric if "PhotometricInterpretation" in page.tags else "minisblack"
    if was_palette or (photometric == PHOTOMETRIC.YCBCR and page.compression not in _LOSSLESS):
        photometric = PHOTOMETRIC.RGB  # the JPEG decoder has converted it
    elif page.colormap is not None and page.colormap.shape[1] == 256**result.dtype.itemsize:
        pages.arguments["colormap"] = page.colormap
        if photometric == PHOTOMETRIC.PALETTE and series.kind != "imagej":
            pages.highest = _last_colour(page.colormap) if result.dtype.kind == "u" else None
    elif photometric == PHOTOMETRIC.PALETTE:
        photometric = PHOTOMETRIC.MINISBLACK
    pages.arguments.update(photometric=photometric, extrasamples=page.extrasamples or None)
    return pages


def _last_colour(colormap: NDArray[Any]) -> int:
    """Unused entries at the end of a palette are black."""
    last = int(np.flatnonzero(np.append(True, colormap[:, 1:].any(axis=0)))[-1])
    faded_out = colormap[:, last].max() < colormap.max() // 16
    return colormap.shape[1] - 1 if faded_out or not last else last


def _copies(
    source: Source, layers: list[Layer], results: list[Any], name: str, options: Options
) -> Iterator[_Pages]:
    """The pages of `source`, in its order and with its tags."""
    calls = []
    for series, layer, result in zip(source.series, layers, results, strict=True):
        whole = _like(series, layer, result)
        if series.kind == "imagej" or series.is_truncated:  # their readers need the data unbroken
            whole.arguments["truncate"] = series.is_truncated
            calls.append((series.keyframe, whole, whole.numbers))
        else:
            calls += [(frame, whole, range(n, n + 1)) for n, frame in enumerate(series)]
    for frame, whole, numbers in sorted(calls, key=lambda call: call[0].index):
        arguments = whole.arguments | tags.copied(frame.aspage(), name, options.dtype)
        yield dataclasses.replace(whole, numbers=numbers, arguments=arguments)


def _check(document: Document, options: Options) -> None:
    if not isinstance(source := document.native, Source):
        shape, axes = document.layers[0].data.shape, document.layers[0].axes
        if len(shape) < 2 or 0 in shape or "Y" not in (axes or "Y"):
            raise FileError("holds no image, so it cannot become a TIFF: write an NPY file")
        return
    if options.dtype and source.file.is_imagej:
        require_dtype(options.dtype, ("uint8", "uint16", "int16", "float32"), "ImageJ's TIFF")
    if lost := tags.lost(source.series[0].keyframe):
        document.warnings.append(f"the output lacks the input's {' and '.join(lost)}")


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    _check(document, options)
    source, layers = document.native, document.layers
    exif_and_gps = directories.read_directories(source.file) if isinstance(source, Source) else []
    if exif_and_gps is None:
        document.warnings.append("its EXIF or GPS directory is damaged, and is left out")
    with ExitStack() as stack:
        results = [
            allocate(layer.data.shape, output_dtype(layer, options).name, path.parent, stack)
            for layer in layers
        ]
        yield results

        size = sum(math.prod(result.shape) * result.dtype.itemsize for result in results)
        big, byteorder = size > _CLASSIC_BYTES, None
        if isinstance(source, Source):
            calls = _copies(source, layers, results, path.name, options)
            big = source.file.is_bigtiff or (big and not source.series[0].is_truncated)
            byteorder = source.file.byteorder
        else:
            calls = iter([_plain(document, results[0])])
        ome = not isinstance(source, Source) and ".ome." in path.name.lower()
        with (
            Scheduler(options.workers) as scheduler,
            TiffWriter(path, bigtiff=big, byteorder=byteorder, ome=ome) as writer,
        ):
            for pages in calls:
                _write(writer, pages, scheduler)
        if exif_and_gps:
            directories.add_directories(path, writer.tiff, exif_and_gps)
