"""Recognising raw counts, however few.

Given their sum n, two counts of one rate differ by a variance of n. That holds at any rate, so it
needs no estimate of the signal.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.fitting.squares import sums_and_twists
from fastrecov.noise.laws import Law

Array = NDArray[Any]

# Edges are beyond a cap on the squared difference over its variance. A few counts need a wide one.
_MANY, _CAPS, _CAPPED_MEANS = 16, (6.0, 2.0), (0.975, 0.742)
_TOLERANCE = 0.13
_SPARSE = 0.7  # of the samples have no count
_FEWEST = 100  # differences


def find_counts(values: Array) -> Law | None:
    """The law of these `paired_slices`, if they are Poisson counts of some size."""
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


def _is_poisson(pairs: Array) -> bool:
    """Each range of sums has to pass."""
    sums, twists = sums_and_twists(pairs)
    seen, squares = sums > 0, np.square(twists)
    sums, many = sums[seen], (sums[seen] >= _MANY).astype(np.intp)
    ratios = np.minimum(squares[seen] / sums, np.take(_CAPS, many)) / np.take(_CAPPED_MEANS, many)
    ranges = np.log2(sums).astype(np.intp) // 2
    sizes, totals = np.bincount(ranges), np.bincount(ranges, ratios)
    with np.errstate(all="ignore"):
        excess = totals / sizes - 1
        fits = np.abs(excess) < _TOLERANCE + 4 / np.sqrt(sizes)
    return bool(sizes.sum() >= _FEWEST / 4 and sizes[fits].sum() > 0.85 * sizes.sum())
