"""The level of white noise in samples that lie too far apart to fill any patch.

Signal that the samples are too sparse to follow looks like noise, and removing it would make them
worse. So noise is only what is left of the differences between samples as their distance goes to
0: the nugget of the variogram. It is measured on the samples, which suits pictures, as those are
flat somewhere, and on what a fit of waves leaves of them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.interpolation import interpolate
from fastrecov.artefacts.prediction import scattered

Array = NDArray[Any]

_WINDOW = {1: 8192, 2: 96, 3: 24}  # the side of the box that waves are fitted in
_SAMPLES, _NEIGHBOURS = 1 << 13, 8  # that are paired, and the nearest that each is paired with
_FEWEST, _MANY = 24, 256  # samples or pairs
_CHANCE = 6.0  # two standard errors of a cut-off variance from n pairs, times √n
_HARMLESS = math.sqrt(2)  # removing up to twice a noise's variance leaves it no worse than it was
_CUT = 2.0  # deviations
_KEPT_VARIANCE = 0.7737  # of a normal variable that is cut off there
_FOLDS = 8
_MOST_SHRUNK = math.sqrt(2)  # beyond a leverage of a half, what a fit leaves counts ever less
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
    box = _densest(present, round((_SAMPLES / present.mean()) ** (1 / present.ndim)))
    levels = [_nugget(values[box], present[box])]
    box = _densest(present, _WINDOW[present.ndim])
    if fitted := _without_waves(values[box], present[box]):
        upper, lower = _nugget(fitted[0], present[box])
        levels.append((upper * fitted[1], lower * fitted[1]))
    uppers, lowers = zip(*levels, strict=True)
    return scale * min(*uppers, _HARMLESS * max(lowers))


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


def _nugget(values: Array, present: Array) -> tuple[float, float]:
    """Two bounds on σ: from the closest pairs, and from a line through those and farther ones."""
    from scipy.spatial import KDTree

    places, own = np.argwhere(present), values[present]
    if len(own) <= _NEIGHBOURS:
        return math.inf, 0.0
    distances, others = KDTree(places).query(places, range(2, 2 + _NEIGHBOURS))
    once = others > np.arange(len(own))[:, None]
    distances, differences = distances[once], (own[:, None] - own[others])[once]
    closest = np.sort(distances)[min(_FEWEST, distances.size - 1)]
    groups = distances <= 1.5 * closest, (distances > 1.5 * closest) & (distances <= 3 * closest)
    counts = [np.count_nonzero(group) for group in groups]
    # Unless they are many, pairs that are not even adjacent say nothing of white noise.
    if min(counts) < (_FEWEST if closest == 1 else _MANY):
        return math.inf, 0.0
    near, far = (_core_deviation(differences[group]) ** 2 / 2 for group in groups)
    first, second = (distances[group].mean() for group in groups)
    reach = first / (second - first)
    chance = _CHANCE * near / math.sqrt(counts[0] * (1 + np.iscomplexobj(own)))
    return math.sqrt(near), math.sqrt(max(near - reach * max(far - near, 0) - chance, 0))


def _densest(present: Array, side: int) -> tuple[slice, ...]:
    """The cell of a grid that has the most samples."""
    cells = [max(n // side, 1) for n in present.shape]
    edges = [np.arange(k + 1) * n // k for n, k in zip(present.shape, cells, strict=True)]
    counts = present
    for axis, at in enumerate(edges):
        counts = np.add.reduceat(counts, at[:-1], axis, dtype=np.int64)
    best = np.unravel_index(counts.argmax(), counts.shape)
    return tuple(slice(at[k], at[k + 1]) for at, k in zip(edges, best, strict=True))


def _without_waves(values: Array, present: Array) -> tuple[Array, float] | None:
    """What is left by a fit of a sparse spectrum, at the threshold that best predicts held samples.

    Also by how much the fit has shrunk the noise. With a leverage h it leaves 1 - h of a sample's
    miss when held out, which has a variance of σ² / (1 - h). So σ is the geometric mean of the two.
    """
    places = np.flatnonzero(present)
    if places.size < _FOLDS * _FEWEST // 2:
        return None
    folds = np.array_split(places[scattered(places.size, places.size)], _FOLDS)
    folds = folds[: -(-_MANY // len(folds[0]))]
    runs = [_misses(values, present, held) for held in folds]
    held = np.concatenate([run[:, own] for run, own in zip(runs, folds, strict=True)], axis=1)
    best = np.square(np.abs(held)).mean(axis=1).argmin()
    left = runs[0][best]
    if not (fitted := _core_deviation(left[np.setdiff1d(places, folds[0])])):
        return None
    shrunk = math.sqrt(max(_core_deviation(held[best]) / fitted, 1))  # under 1 only by chance
    left[folds[0]] /= shrunk**2
    return left.reshape(values.shape), min(shrunk, _MOST_SHRUNK**2 / shrunk)


def _misses(values: Array, present: Array, held: Array) -> Array:
    """The samples less their fit, as a flat row for each step of a falling threshold."""
    from scipy import fft

    known, inside = present.copy(), tuple(map(slice, present.shape))
    known.flat[held] = False
    # Unknown samples around the box spare the fit its edges.
    shape = [fft.next_fast_len(n + n // present.ndim) for n in present.shape]
    guess, start = np.zeros(shape, np.complex64), values.astype(np.complex64)
    interpolate(start, ~known)
    guess[inside], given = start, values[known]
    filled, top = guess.copy(), np.square(np.abs(fft.fftn(guess, workers=1))).max()
    misses = []
    for threshold in top * np.geomspace(0.5, _RANGE, _STEPS):
        spectrum = fft.fftn(filled, workers=1)
        spectrum *= 1 - np.float32(threshold) / np.maximum(np.square(np.abs(spectrum)), threshold)
        guess, before = fft.ifftn(spectrum, workers=1), guess
        fit = guess[inside] if np.iscomplexobj(values) else guess[inside].real
        misses.append((values - fit).ravel())
        filled = guess + np.float32(_MOMENTUM) * (guess - before)
        filled[inside][known] = given
    return np.array(misses)
