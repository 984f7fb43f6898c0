"""Squares of four neighbouring samples, across which a signal's slope cancels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_GLIMPSE = 1 << 16


def paired_slices(windows: Array) -> Array:
    """Pairs of neighbouring slices, from all over `windows`, (count, *filtered axes)."""
    length = windows.shape[1] // 2 * 2
    pairs = windows[:, :length].reshape(len(windows), length // 2, 2, *windows.shape[2:])
    if windows.ndim == 2:
        pairs = pairs[:, : length // 4 * 2].reshape(len(windows), -1, 2, 2)
    # Every so many, but not in step with a pattern.
    count = pairs.shape[0] * pairs.shape[1]
    wanted = min(count, max(_GLIMPSE * count // max(pairs.size, 1), 1))
    picks = np.arange(count) if wanted == count else (np.arange(wanted) * 0.618034 % 1 * count)
    slices = pairs[np.divmod(picks.astype(np.intp), max(pairs.shape[1], 1))].astype(float)
    slices[np.isinf(slices)] = np.nan
    return slices


def sums_and_twists(slices: Array) -> tuple[Array, Array]:
    """Of each square: a + b + c + d, and a - b - c + d."""
    even, odd = slices[..., :-1:2], slices[..., 1::2]
    return (even + odd).sum(axis=1).ravel(), np.diff(even - odd, axis=1).ravel()
