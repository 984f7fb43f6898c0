"""From measured shifts to the most likely path.

A path is a smooth drift, a random walk and a jitter, in any proportion. Each has a known spectrum
under the cosine transform, so their strengths are fitted by maximum likelihood, and a Wiener filter
then takes the error of measurement off. A still scene is the path with none of the three.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_MOST_FITTED = 64  # coefficients
_STILL_UNLESS = math.log(1000)  # odds. Moving the frames of a still scene can only do harm


def likeliest_path(shifts: Array, covariance: Array) -> tuple[Array, Array]:
    """From `shifts` (frames, axes) with errors of this `covariance`: the path, and its own."""
    variances, directions = np.linalg.eigh(covariance)
    variances = np.maximum(variances, 1e-8)
    along = [_smoothed(one, v) for one, v in zip((shifts @ directions).T, variances, strict=True)]
    path, left = map(np.array, zip(*along, strict=True))
    return path.T @ directions.T, directions * left @ directions.T


def _smoothed(measured: Array, variance: float) -> tuple[Array, float]:
    count = len(measured)
    spectrum = np.fft.rfft(np.concatenate([measured, measured[::-1]]))
    power = abs(spectrum[1:count]) ** 2 / (2 * count * variance)
    walk = 0.25 / np.sin(np.pi / 2 * np.arange(1, count) / count) ** 2
    shapes = np.array([walk**2 / walk[0] ** 2, walk / walk[0], np.ones(count - 1)])

    # The slowest coefficients are all fitted. Of the rest, a few stand for their neighbours.
    fitted = np.unique(np.geomspace(1, count - 1, _MOST_FITTED).round().astype(int)) - 1
    spans = np.diff(fitted, append=count - 1)
    sums = np.add.reduceat(power, fitted)
    levels = [0, *np.geomspace(0.1, max(3 * power.max(), 1), 11)]
    strengths = np.array(list(itertools.product(levels, repeat=3)))
    totals = 1 + np.einsum("cs,sk->ck", strengths, shapes[:, fitted])
    costs = (spans * np.log(totals) + sums / totals).sum(axis=1) / 2
    if costs[0] - costs.min() < _STILL_UNLESS:
        return np.zeros(count), 0.0
    gains = 1 - 1 / (1 + strengths[costs.argmin()] @ shapes)
    spectrum[1:count] *= gains
    return np.fft.irfft(spectrum)[:count], variance * float(gains.mean())
