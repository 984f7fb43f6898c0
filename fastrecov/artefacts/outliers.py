"""Isolated outliers: hot and dead pixels, gamma hits, clicks.

A star or a narrow peak lifts its nearest neighbours too, and a line or an edge goes on through the
ring around them. The crest of a fast wave can be predicted from the samples around it. An outlier
is none of these.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.old_prediction import Places, neighbours, predict

Array = NDArray[Any]

_LEAST = 6.0  # deviations of the noise
_LEAST_MISSES = 5.5  # of the usual error of a prediction
_MOST_NEAR, _MOST_AROUND = 0.2, 0.4  # of its height, in the nearest samples and in the ring
_MOST_CANDIDATES = 1 << 15


def find_outliers(plane: Array, sigma: float = 1.0) -> tuple[Places, Array]:
    """Where they are, and what their neighbours say should be there. NaN is never one."""
    places = np.unravel_index(_candidates(plane, _LEAST * sigma), plane.shape)
    if plane.ndim == 1:  # the lines of a decay all start in phase, which makes a spike
        places = (places[0][places[0] > 0],)
    places, guess, size = _isolated(plane, places, _rings(plane.ndim), sigma)
    if guess.size:
        guess, miss = predict(plane, places) or (guess, typical_step(plane))
        odd = np.abs(plane[places] - guess) > np.maximum(size / 2, _LEAST_MISSES * miss)
        places, guess = tuple(axis[odd] for axis in places), guess[odd]
    return places, guess.astype(plane.dtype)


def may_have_outliers(planes: Array) -> Array:
    """The numbers of those among many small planes in which `find_outliers` may find any."""
    far = np.ones((*planes.shape[:-1], planes.shape[-1] + 2), bool)
    far[..., 2:-2] = np.abs(planes[..., 2:] - planes[..., :-2]) > 0.7 * _LEAST
    places = np.unravel_index(np.flatnonzero(far[..., 2:] & far[..., :-2]), planes.shape)
    within = [np.insert(steps, 0, 0, axis=1) for steps in _rings(planes.ndim - 1)]
    return np.unique(_isolated(planes, places, within, 1.0)[0][0])


def _isolated(
    plane: Array, places: Places, rings: Sequence[Array], sigma: float
) -> tuple[Places, Array, Array]:
    """The places that stand alone, a guess for each, and how far it is from its ring."""
    near, around = (neighbours(plane, places, steps) for steps in rings)
    if not places[0].size or min(np.compress(rings[0].any(axis=0), plane.shape)) < 3:
        return tuple(axis[:0] for axis in places), plane.ravel()[:0], np.zeros(0)
    background = _middle(around.real) + (
        1j * _middle(around.imag) if plane.dtype.kind == "c" else 0
    )
    height = plane[places] - background
    with np.errstate(all="ignore"):
        lift = ((near - background[:, None]) / height[:, None]).real
    # The second largest, since another outlier may lie in the ring.
    swing = np.sort(np.nan_to_num(np.abs(around - background[:, None])), axis=1)[:, -2]
    size = np.abs(height)
    found = (size > _LEAST * sigma) & (_middle(lift) < _MOST_NEAR) & (swing < _MOST_AROUND * size)
    sound = np.abs(lift) < _MOST_AROUND
    guess = (np.where(sound, near, 0).sum(axis=1) + background) / (sound.sum(axis=1) + 1)
    return tuple(axis[found] for axis in places), guess[found], size[found]


def typical_step(plane: Array) -> float:
    """The deviation of a step along a row, which outliers do not raise."""
    if plane.size < 2:
        return 0.0
    return float(_middle(np.abs(np.diff(plane.ravel()))[None])[0]) / 0.6745


def _candidates(plane: Array, least: float) -> Array:
    """The samples far from both of those two steps along the row, as flat indices."""
    line = plane.ravel()
    steps = line[2:] - line[:-2]
    far = np.abs(steps) > 0.7 * least
    either = np.ones(line.size, bool)
    either[2:] &= far
    either[:-2] &= far
    # At the end of a row, one of the two is in the next.
    rows, at_ends = either.reshape(-1, plane.shape[-1]), plane.reshape(-1, plane.shape[-1])
    if plane.shape[-1] >= 4:
        rows[:, :2] = np.abs(at_ends[:, :2] - at_ends[:, 2:4]) > 0.7 * least
        rows[:, -2:] = np.abs(at_ends[:, -2:] - at_ends[:, -4:-2]) > 0.7 * least
    found = np.flatnonzero(either)
    for stride in itertools.accumulate(plane.shape[:0:-1], lambda a, b: a * b, initial=1):
        own, before, after = (line.take(found + k * stride, mode="wrap") for k in (0, -2, 2))
        with np.errstate(invalid="ignore"):
            found = found[~(np.abs(before - after) > np.abs(2 * own - before - after) / 2.5)]
    if found.size > _MOST_CANDIDATES:
        sizes = np.abs(steps.take(found, mode="clip"))
        found = np.sort(found[np.argsort(-sizes, kind="stable")[:_MOST_CANDIDATES]])
    return found


@functools.cache
def _rings(dimensions: int) -> tuple[Array, Array]:
    reach = 5 if dimensions == 1 else 2
    steps = np.array(list(itertools.product(range(-reach, reach + 1), repeat=dimensions)))
    distance, moved = np.abs(steps).max(axis=1), np.count_nonzero(steps, axis=1)
    return steps[(distance == 1) & (moved == 1)], steps[(distance > 1) & (moved <= 2)]


def _middle(rows: Array) -> Array:
    """The lower median of each row, without its NaN."""
    middle = np.maximum(np.isfinite(rows).sum(axis=1) - 1, 0) // 2
    return np.sort(rows, axis=1)[np.arange(len(rows)), middle]
