"""Recognising speckle, whose long tail defeats a fit of variance to signal.

The shares that a few gamma variables have in their sum do not depend on that sum, and no other
distribution has this property (Lukacs, 1955).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.fitting.squares import sums_and_twists
from fastrecov.noise.laws import Law

Array = NDArray[Any]

_MOST_LOOKS = 10  # milder speckle is close to normal, and is fitted like any other law
_RANGES, _TOLERANCE = 6, 0.12
_STEEPEST = 0.25  # fall of the shares with the sum, in logarithms. That of counts is up to 1
_FEWEST = 600  # squares
_KNEE = 0.15  # of the dark parts' deviation. It tames the logarithm's long tail towards zero


def find_speckle(slices: Array) -> Law | None:
    """The law of these `paired_slices`, if they are a signal times strong, positive noise."""
    if not np.nanmin(slices, initial=0) >= 0:
        return None
    sums, twists = sums_and_twists(slices)
    seen = sums > 0
    if seen.sum() < _FEWEST:
        return None
    sums, shares = sums[seen], np.square(twists[seen] / sums[seen])
    if (looks := (1 / shares.mean() - 1) / 4) > _MOST_LOOKS or not looks > 0.4:
        return None
    order = np.argsort(sums)
    means = np.array([part.mean() for part in np.array_split(shares[order], _RANGES)])
    if np.abs(means / shares.mean() - 1).max() > _TOLERANCE + 4 * np.sqrt(_RANGES / sums.size):
        return None
    # In a narrow range of signals counts pass that too. Their shares fall as the sum rises.
    logs = np.array([np.log(part).mean() for part in np.array_split(sums[order], _RANGES)])
    logs -= logs.mean()
    fall = -np.mean(logs * means) / shares.mean()
    if fall > _STEEPEST * logs.var() + 3 * logs.std() * np.sqrt(2 / sums.size):
        return None
    speckle, dark = float(looks**-0.5), float(sums[order[sums.size // 10]]) / 4
    return Law(_KNEE * speckle * dark, speckle=speckle)
