"""A tile's windows, which overlap a little and fade into each other."""

import itertools
import math

import numpy as np

from fastrecov.denoising.pipeline.canvas import Canvas, Triple
from fastrecov.kernels.lanes.vector import Floats

Box = tuple[slice, slice, slice]

# By number of dimensions.
_LONGEST_SIDE = {1: 5 << 16, 2: 640, 3: 80}
_OVERLAP = {1: 1024, 2: 24, 3: 6}
_STACKED_IN_A_TASK = 1 << 16  # samples


def whole(shape: Triple) -> Box:
    return slice(0, shape[0]), slice(0, shape[1]), slice(0, shape[2])


def boxes(canvas: Canvas) -> list[Box]:
    """Near-equal windows. Those of a stack have several items, each with a window of its own."""
    side, overlap = _LONGEST_SIDE[canvas.dimensions], _OVERLAP[canvas.dimensions]
    cuts = [_cut(length, side, overlap) for length in canvas.shape]
    if canvas.stacked:
        cuts[1] = _cut(canvas.shape[1], max(_STACKED_IN_A_TASK // math.prod(canvas.item), 1), 0)
    return list(itertools.product(*cuts))  # type: ignore[arg-type]


def window_samples(canvas: Canvas) -> int:
    """About how many a window has."""
    return math.prod(n // -(-n // _LONGEST_SIDE[canvas.dimensions]) for n in canvas.item)


def faded(values: Floats, box: Box, canvas: Canvas) -> Floats:
    """Scale (..., z, y, x) in place, by weights that sum to 1 over the windows."""
    overlap = _OVERLAP[canvas.dimensions]
    for axis, (part, length) in enumerate(zip(box, canvas.item, strict=True)):
        if part.stop - part.start < length:
            rise = (np.arange(overlap, dtype=np.float32) + 0.5) / overlap
            lines = values.swapaxes(axis - 3, -1)
            if part.start:
                lines[..., :overlap] *= rise
            if part.stop < length:
                lines[..., -overlap:] *= rise[::-1]
    return values


def _cut(length: int, side: int, overlap: int) -> list[slice]:
    count = -(-length // side)
    starts = [k * (length - overlap) // count for k in range(count + 1)]
    return [slice(start, stop + overlap) for start, stop in itertools.pairwise(starts)]
