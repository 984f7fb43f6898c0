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
_FLAT = 0.25  # slope of the ratios against the sums' logarithm. Constant noise gives 0.6
_SPARSE = 0.7  # of the samples have no count
_MOST_PATTERN = 0.04  # of the signal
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


def without_pattern(law: Law, samples: Array) -> Law:
    """Raw counts, if what `law` has beyond them is the uneven response of a counting detector.

    That pattern is the same in every frame, and a second take would not call it noise. It adds a
    square term to the variance, so a line through that meets zero above the darkest samples, which
    a camera's dark level cannot do.
    """
    if not (law.gain > 1 and law.offset > 0 and np.nanmin(samples) < law.offset / 2):
        return law
    samples = samples[np.isfinite(samples)]
    low, middle = np.quantile(samples, [0.01, 0.5])
    darker = np.any((samples > 0) & (samples < law.offset / 2))
    slight = middle < law.variance(middle) < middle + (_MOST_PATTERN * middle) ** 2
    whole = np.array_equal(samples, np.rint(samples))
    return Law(gain=1.0) if whole and slight and low > 1.5 * law.offset and darker else law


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
    if sizes.sum() < _FEWEST / 4 or sizes[fits].sum() <= 0.85 * sizes.sum():
        return False
    # Constant noise passes by chance where its variance is near the mean, but does not grow.
    logs = np.log(sums) - np.log(sums).mean()
    squared = float(np.square(logs).sum())
    return bool((logs * ratios).sum() >= -_FLAT * squared - 3 * np.sqrt(squared))
