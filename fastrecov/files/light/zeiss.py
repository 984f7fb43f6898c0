"""Zeiss's CZI, through `czifile`."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import czifile

from fastrecov.files import limits
from fastrecov.files.document import Document, FileError, Options, Scale, undecodable
from fastrecov.files.light.images import Image, Planes, document_of

_UNITS = {"X": "m", "Y": "m", "Z": "m", "T": "s"}


def _samples(image: Any, path: Path) -> Planes:
    """The tiles of a mosaic are put together, with zeros between them."""
    if image.is_upsampled or image.is_downsampled:  # interpolating would correlate the noise
        raise undecodable("planes that are stored at another resolution")
    limits.check_packed(image.shape, path)
    outer, (left, top, *_) = [name for name in image.dims if name not in "YXS"], image.bbox
    starts = dict(zip(image.dims, image.start, strict=True))

    def plane(index: tuple[int, ...], key: Any) -> Any:
        parts = dict(zip(image.dims[len(outer) :], key, strict=True))
        y, x = (parts.get(letter, slice(0, 1)) for letter in "YX")
        place = {name: starts[name] + n for name, n in zip(outer, index, strict=True)}
        region = left + x.start, top + y.start, x.stop - x.start, y.stop - y.start
        samples = image(roi=region, **place).asarray(maxworkers=1)
        samples = samples.reshape(region[3], region[2], -1)
        picked = samples[:: y.step, :: x.step, parts.get("S", slice(None))]
        return picked[tuple(slice(None) if letter in parts else 0 for letter in "YXS")]

    return Planes(image.shape, image.dtype, len(outer), plane)


def _image(scene: Any, path: Path) -> Image:
    steps = scene.coord_scales.items()
    scales = {name: Scale(step, _UNITS[name]) for name, step in steps if name in _UNITS}
    samples = functools.partial(_samples, scene, path)
    return Image(scene.name, scene.sizes, samples, scales, list(scene.channels))


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    if not hasattr(czifile, "CziImage"):
        raise FileError("CZI needs a release of czifile from 2026, and so Python 3.12 or later")
    with czifile.CziFile(path) as file:
        scenes = list(file.scenes.values())
        others = ["pyramid"] * any(scene.is_pyramid for scene in scenes)
        yield document_of([_image(scene, path) for scene in scenes], options, others)
