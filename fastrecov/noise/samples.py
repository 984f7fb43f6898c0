"""Which parts of a large item are read to measure its noise."""

import itertools
import math
from typing import Any

from numpy.typing import NDArray

from fastrecov.engine.tiles import Box, Shape

_READ_WHOLE = 1 << 22
_WINDOW_SAMPLES = 1 << 15
_FEW_CHANNELS, _FEWEST_SAMPLES = 4, 1 << 16  # with more channels, less of each is read
_BANDS, _WINDOWS_PER_BAND = 8, 4
_STRIDES = (0.618034, 0.414214)  # irrational, so that no two windows share a column


def sample_boxes(shape: Shape, channels: int = 1, most: int | None = None) -> list[Box]:
    """Windows of one shape, spread evenly over an item, in row-major order.

    They lie in a few bands along the first axis, so that a file in strips or pages has to decode
    only those bands. `most` bounds the samples that they hold of each channel.
    """
    crowding = max(channels // _FEW_CHANNELS, 1)
    most = most or math.prod(shape) * _BANDS * _WINDOWS_PER_BAND
    if math.prod(shape) <= min(max(_READ_WHOLE // crowding, _FEWEST_SAMPLES), most):
        return [tuple(slice(0, n) for n in shape)]
    count = _BANDS * _WINDOWS_PER_BAND
    size = min(_WINDOW_SAMPLES, max(4 * _WINDOW_SAMPLES // crowding, 2048), max(most // count, 1))
    sides = even_sides(shape, size)
    bands = _BANDS if math.prod(shape[1:]) >= _WINDOWS_PER_BAND * math.prod(sides[1:]) else count
    starts = set()
    for k in range(count):
        places = [(k * bands // count + 0.5) / bands, *((0.5 + k * s) % 1 for s in _STRIDES)]
        starts.add(tuple(int(p * (n - m)) for p, n, m in zip(places, shape, sides, strict=False)))
    return [
        tuple(slice(first, first + m) for first, m in zip(start, sides, strict=True))
        for start in sorted(starts)
    ]


def sample_windows(item: NDArray[Any]) -> list[NDArray[Any]]:
    """The `sample_boxes` of an item in memory, which is (channels, *filtered axes)."""
    return [item[(slice(None), *box)] for box in sample_boxes(item.shape[1:])]


def even_sides(shape: Shape, size: int) -> Shape:
    """The most nearly cubic box of about `size` samples that fits in `shape`."""
    sides = [1] * len(shape)
    for axis in itertools.islice(itertools.cycle(reversed(range(len(shape)))), 64 * len(shape)):
        if math.prod(sides) * 1.5 > size:
            break
        sides[axis] = min(2 * sides[axis], shape[axis])
    return tuple(sides)
