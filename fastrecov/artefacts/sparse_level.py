"""The level of white noise in samples that lie too far apart to fill any patch.

Two estimates are made, and the lower is taken, since signal only ever adds to either. One suits
pictures, which are flat somewhere. The other suits waves, which nowhere are.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.interpolation import interpolate
from fastrecov.artefacts.prediction import scattered

Array = NDArray[Any]

_WINDOW = {1: 8192, 2: 96, 3: 24}  # the side of the box that waves are fitted in
_PAIRS = 1 << 14
_FEWEST = 8  # samples
_CUT = 2.0  # deviations
_KEPT_VARIANCE = 0.7737  # of a normal variable that is cut off there
_FOLDS, _ENOUGH_HELD = 8, 256
_STEPS, _RANGE, _MOMENTUM = 40, 1e-7, 0.7  # of a threshold on the power that falls so far


def sigma_between_gaps(plane: Array) -> float:
    """For each real component. Gaps are NaN. It is 0 if too few samples are left to tell."""
    present = np.isfinite(plane)
    if np.count_nonzero(present) < _FEWEST:
        return 0.0
    values = np.where(present, plane, 0).astype(np.result_type(plane, float))
    values[present] -= values[present].mean()
    if not (scale := float(np.abs(values).max())):
        return 0.0
    values /= scale
    box = _densest(present)
    return scale * min(_from_neighbours(values, present), _from_waves(values[box], present[box]))


def _core_deviation(misses: Array) -> float:
    """That of the narrowest normal part of a mixture: the least that its own cut-off gives back."""
    squares = np.sort(
        np.square(np.concatenate([misses.real, misses.imag][: 1 + np.iscomplexobj(misses)]))
    )
    variances = np.cumsum(squares) / np.arange(1, squares.size + 1) / _KEPT_VARIANCE
    # From a quarter of them on, as the very smallest are so by chance.
    beyond = np.append(squares[1:], np.inf) > _CUT**2 * variances
    beyond[: squares.size // 4] = False
    beyond &= np.append(variances[:-1] > 0, True)
    return math.sqrt(variances[beyond.argmax()])


def _from_neighbours(values: Array, present: Array) -> float:
    """From the difference between each sample and the one nearest to it."""
    from scipy.spatial import KDTree

    side = round((_PAIRS / present.mean()) ** (1 / present.ndim))
    box = _densest(present, side)
    places, own = np.argwhere(present[box]), values[box][present[box]]
    if len(own) < _FEWEST:
        return math.inf
    nearest = KDTree(places).query(places, [2])[1][:, 0]
    return _core_deviation(own - own[nearest]) / math.sqrt(2)


def _densest(present: Array, side: int = 0) -> tuple[slice, ...]:
    """The cell of a grid that has the most samples."""
    cells = [max(n // (side or _WINDOW[present.ndim]), 1) for n in present.shape]
    edges = [np.arange(k + 1) * n // k for n, k in zip(present.shape, cells, strict=True)]
    counts = present
    for axis, at in enumerate(edges):
        counts = np.add.reduceat(counts, at[:-1], axis, dtype=np.int64)
    best = np.unravel_index(counts.argmax(), counts.shape)
    return tuple(slice(at[k], at[k + 1]) for at, k in zip(edges, best, strict=True))


def _from_waves(values: Array, present: Array) -> float:
    """From a fit of a sparse spectrum, at the threshold that best predicts samples held out.

    A fit with leverage h leaves 1 - h of a sample's miss when it is held out, and that miss has a
    variance of σ² / (1 - h). So σ is the geometric mean of the two deviations.
    """
    places = np.flatnonzero(present)
    if places.size < _FOLDS * _FEWEST:
        return math.inf
    folds = np.array_split(places[scattered(places.size, places.size)], _FOLDS)
    runs = [_misses(values, present, held) for held in folds[: -(-_ENOUGH_HELD // len(folds[0]))]]
    held, fitted = (np.concatenate(each, axis=1) for each in zip(*runs, strict=True))
    best = np.square(np.abs(held)).mean(axis=1).argmin()
    return math.sqrt(_core_deviation(held[best]) * _core_deviation(fitted[best]))


def _misses(values: Array, present: Array, held: Array) -> tuple[Array, Array]:
    """At each step of a falling threshold: on the samples held out, and on those fitted."""
    from scipy import fft

    known, inside = present.copy(), tuple(map(slice, present.shape))
    known.flat[held] = False
    # Unknown samples around the box spare the fit its edges.
    shape = [fft.next_fast_len(n + n // present.ndim) for n in present.shape]
    guess, start = np.zeros(shape, np.complex64), values.astype(np.complex64)
    interpolate(start, ~known)
    guess[inside], given = start, values[known]
    filled, top = guess.copy(), np.square(np.abs(fft.fftn(guess, workers=1))).max()
    on_held, on_known = [], []
    for threshold in top * np.geomspace(0.5, _RANGE, _STEPS):
        spectrum = fft.fftn(filled, workers=1)
        spectrum *= 1 - np.float32(threshold) / np.maximum(np.square(np.abs(spectrum)), threshold)
        guess, before = fft.ifftn(spectrum, workers=1), guess
        fit = guess[inside] if np.iscomplexobj(values) else guess[inside].real
        on_held.append(values.flat[held] - fit.flat[held])
        on_known.append(given - fit[known])
        filled = guess + np.float32(_MOMENTUM) * (guess - before)
        filled[inside][known] = given
    return np.array(on_held), np.array(on_known)
