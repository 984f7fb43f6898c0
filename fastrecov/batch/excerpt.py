"""The part of a file that a figure shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.layout import Layout, arranged

_LONGEST = {1: 1 << 16, 2: 768}  # samples along each axis of a signal and of an image


@dataclass(frozen=True)
class Excerpt:
    """The middle of the first item's first channel; of a volume, its middle plane."""

    noisy: NDArray[Any]
    denoised: NDArray[Any]


def take_excerpt(noisy: Any, denoised: Any, layout: Layout) -> Excerpt | None:
    item = layout.item_shape
    if not item or 0 in layout.shape:
        return None
    shown = min(len(item), 2)
    lengths = [1] * (len(item) - shown) + [min(n, _LONGEST[shown]) for n in item[-shown:]]
    middle = [slice((n - k) // 2, (n + k) // 2) for n, k in zip(item, lengths, strict=True)]
    box = (*[slice(0, 1)] * (len(layout.batch_axes) + 1), *middle)
    dtype = np.result_type(noisy.dtype, np.float64)
    parts = (arranged(array, layout)[box].reshape(lengths[-shown:]) for array in (noisy, denoised))
    return Excerpt(*(np.ma.filled(part.astype(dtype), np.nan) for part in parts))
