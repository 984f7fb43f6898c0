"""The part of a file that a figure shows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.layout import Layout
from fastrecov.engine.tiles import Box

_LONGEST = {1: 1 << 16, 2: 768}  # samples along each axis of a signal and of an image


def excerpt_box(layout: Layout) -> Box | None:
    """The middle of the first item's first channel; of a volume, its middle plane."""
    item = layout.item_shape
    if not item or 0 in layout.shape:
        return None
    shown = min(len(item), 2)
    lengths = [1] * (len(item) - shown) + [min(n, _LONGEST[shown]) for n in item[-shown:]]
    middle = [slice((n - k) // 2, (n + k) // 2) for n, k in zip(item, lengths, strict=True)]
    return layout.own_box((*[slice(0, 1)] * (len(layout.batch_axes) + 1), *middle))


def cut(array: Any, box: Box) -> NDArray[Any]:
    """A signal or an image in double precision, with NaN for what is missing."""
    dtype = np.result_type(array.dtype, np.float64)
    return np.ma.filled(array[box].astype(dtype), np.nan).squeeze()


class BoxOnly:
    """An output that no file is to hold. It forgets all that is written outside `box`."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], box: Box | None) -> None:
        self.shape, self.dtype, self.box = shape, dtype, box
        self._kept = np.full([part.stop - part.start for part in box or ()], np.nan, dtype)

    def __getitem__(self, box: Box) -> NDArray[Any]:
        assert box == self.box
        return self._kept

    def __setitem__(self, box: Box, samples: NDArray[Any]) -> None:
        if self.box is None:
            return
        kept, given = ([part.start for part in one] for one in (self.box, box))
        low = np.maximum(kept, given)
        high = np.minimum(np.add(kept, self._kept.shape), np.add(given, samples.shape))
        if (low < high).all():
            inside = samples[tuple(map(slice, low - given, high - given))]
            self._kept[tuple(map(slice, low - kept, high - kept))] = inside
