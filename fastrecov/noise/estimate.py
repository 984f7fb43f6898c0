"""The noise level of one item."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.findings import NOISE
from fastrecov.noise.samples import sample_boxes

Array = NDArray[Any]


def noise_level(y: Array) -> float:
    """The noise's standard deviation, per real component, in a signal, image or volume."""
    return float(measure_item(np.squeeze(y)[None])["sigma"][0])


def measure_item(item: Array) -> Array:
    """A NOISE record for each channel of `item`, which is (channels, *filtered axes)."""
    return measure_windows([item[(slice(None), *box)] for box in sample_boxes(item.shape[1:])])


def measure_windows(windows: list[Array]) -> Array:
    """`measure_item`, given only the item's `sample_boxes`."""
    records = np.zeros(len(windows[0]), NOISE)
    for channel in range(len(records)):
        detail = np.ma.filled(np.ma.stack([w[channel].real for w in windows]).astype(float), np.nan)
        for axis in range(1, detail.ndim):
            detail = np.diff(detail, axis=axis) / np.sqrt(2)
        detail = np.abs(detail[np.isfinite(detail)])
        if detail.size and windows[0].ndim > 1:
            records["sigma"][channel] = np.median(detail) / 0.6745
    return records
