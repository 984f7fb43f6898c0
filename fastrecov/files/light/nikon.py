"""Nikon's ND2, through `nd2`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from fastrecov.files import limits
from fastrecov.files.document import Document, FileError, Options, Scale, undecodable
from fastrecov.files.light.images import Image, Planes, document_of


def _scales(file: nd2.ND2File) -> dict[str, Scale]:
    found = {}
    for channel in (file.metadata.channels or ())[:1]:
        axes = zip(
            "XYZ", channel.volume.axesCalibration, channel.volume.axesCalibrated, strict=True
        )
        found = {letter: Scale(step, "µm") for letter, step, is_known in axes if is_known}
    for loop in file.experiment:
        if loop.type == "TimeLoop" and loop.parameters.periodMs > 0:
            found["T"] = Scale(loop.parameters.periodMs / 1000, "s")
    return found


def _count_absent(file: nd2.ND2File, count: int, path: Path) -> int:
    """The library gives zeros for a frame that it cannot find, and passes over any surplus."""
    held, frame = file.attributes.sequenceCount, file.nbytes // max(count, 1)
    limits.check_packed(file.shape, path)
    if file.attributes.compressionType == "lossy":
        raise undecodable("lossy compression")
    if held > count:
        raise FileError(f"has {held} frames, and its experiment describes only {count}")
    if not file.is_legacy and file.attributes.compressionType != "lossless":
        limits.check_length(held * frame, path)
    return count - held


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with nd2.ND2File(path) as file:
        sizes = dict(file.sizes)
        outer = [length for letter, length in sizes.items() if letter not in "CYXS"]
        absent = _count_absent(file, math.prod(outer), path)

        def plane(index: tuple[int, ...], key: Any) -> Any:
            frame = file.read_frame(number := np.ravel_multi_index(index, outer) if outer else 0)
            # Frames from the file are read-only, unlike the zeros that stand in for a lost one.
            is_made_up = frame.flags.writeable and not file.is_legacy and not frame.any()
            if is_made_up and number < file.attributes.sequenceCount:
                raise FileError(f"frame {number + 1} is not in the file")
            return frame[key]

        planes = Planes(file.shape, file.dtype, len(outer), plane)
        names = [one.channel.name for one in file.metadata.channels or ()]
        image = Image(path.stem, sizes, lambda: planes, _scales(file), names)
        document = document_of([image], options)
        if absent:
            document.warnings.append(f"its last {absent} frames were never taken, and are zeros")
        yield document
