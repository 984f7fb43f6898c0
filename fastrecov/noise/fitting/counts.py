"""Recognising raw counts, however few.

Given their sum n, two counts of one rate differ by a variance of n. That holds at any rate, so it
needs no estimate of the signal.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.laws import Law

Array = NDArray[Any]

_GLIMPSE = 1 << 16
# Edges are beyond a cap on the squared difference over its variance. A few counts need a wide one.
_MANY, _CAPS, _CAPPED_MEANS = 16, (6.0, 2.0), (0.975, 0.742)
_TOLERANCE = 0.13
_SPARSE = 0.7  # of the samples have no count
_FEWEST = 100  # differences


def find_counts(windows: Array) -> Law | None:
    """The law of `windows`, (count, *filtered axes), if they are Poisson counts of some size."""
    if windows.dtype.kind == "c":
        return None
    values = _glimpse(windows).astype(float)
    present = values[np.isfinite(values)]
    if present.size < _FEWEST or (least := float(present.min())) == present.max():
        return None
    above = present[present > least]
    if above.size < (1 - _SPARSE) * present.size:  # a detector's gain may vary a little
        step = float(np.median(above)) - least
        step = step if above.min() - least > 0.6 * step else float(above.min()) - least
        zeros = [least]
    else:
        kinds = np.unique(present[:4096])
        steps = (kinds - kinds[0]) / (step := float(np.diff(kinds).min(initial=np.ptp(present))))
        if np.abs(steps - np.rint(steps)).max() > 0.05 or steps[-1] > 1e7:
            return None
        zeros = [0.0] * (least > 0) + [least] * (least == 0 or above.size < 0.99 * present.size)
    for zero in zeros:
        counts = (values - zero) / step
        if _is_poisson(np.rint(counts)):
            return Law(
                gain=float(np.nansum(counts) / np.nansum(np.rint(counts))) * step, offset=zero
            )
    return None


def _glimpse(windows: Array) -> Array:
    """Pairs of neighbouring slices, from all over."""
    length = windows.shape[1] // 2 * 2
    pairs = windows[:, :length].reshape(len(windows), length // 2, 2, *windows.shape[2:])
    if windows.ndim == 2:
        pairs = pairs[:, : length // 4 * 2].reshape(len(windows), -1, 2, 2)
    # Every so many, but not in step with a pattern.
    count = pairs.shape[0] * pairs.shape[1]
    wanted = min(count, max(_GLIMPSE * count // max(pairs.size, 1), 1))
    picks = np.arange(count) if wanted == count else (np.arange(wanted) * 0.618034 % 1 * count)
    return pairs[np.divmod(picks.astype(np.intp), max(pairs.shape[1], 1))]


def _is_poisson(pairs: Array) -> bool:
    """Across a square of four, where a slope cancels. Each range of sums has to pass."""
    even, odd = pairs[..., :-1:2], pairs[..., 1::2]
    sums = (even + odd).sum(axis=1).ravel()
    squares = np.square(np.diff(even - odd, axis=1)).ravel()
    seen = sums > 0
    sums, many = sums[seen], (sums[seen] >= _MANY).astype(np.intp)
    ratios = np.minimum(squares[seen] / sums, np.take(_CAPS, many)) / np.take(_CAPPED_MEANS, many)
    ranges = np.log2(sums).astype(np.intp) // 2
    sizes, totals = np.bincount(ranges), np.bincount(ranges, ratios)
    with np.errstate(all="ignore"):
        excess = totals / sizes - 1
        fits = np.abs(excess) < _TOLERANCE + 4 / np.sqrt(sizes)
    return bool(sizes.sum() >= _FEWEST / 4 and sizes[fits].sum() > 0.85 * sizes.sum())
