"""Noise whose strength varies with place: smoothly, or from one slice of a volume to the next."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.tiles import Shape
from fastrecov.noise.criterion import TOLERANCE, Candidate, Scored, choose, score
from fastrecov.noise.laws import Law
from fastrecov.noise.table.channel import Table
from fastrecov.noise.table.variances import Variances, hats

Array = NDArray[Any]

_KNOTS = 2, 3, 5, 9, 17, 33  # along one axis
_MAP_KNOTS = {2: (3, 5), 3: (3,)}  # along each
_CELLS_PER_KNOT = 4  # in a stored map, which is interpolated between them
SLICE = 1024  # the fewest samples in one, which give its variance to about 7%
_SLICE_SIDE = 64  # of the part of a slice that is measured
_CAP = 9.0  # times the mean of a squared difference: three deviations


def fit_levels(
    variances: Variances, places: Array, shape: Shape, strictness: float, record: list[Candidate]
) -> tuple[list[Array], Array, float]:
    """Maps of the deviation, the factor that they put on each patch's variance, and their score.

    `places` are the patches' centres, (axes, patches), as shares of `shape`.
    """
    model = np.full(places.shape[1], constant := variances.constant())
    levels, total = [], 0.0
    left = [(axis,) for axis in range(len(shape))] + [tuple(range(len(shape)))] * (len(shape) > 1)
    # No map can gain more than the deviance that is beyond chance, and what it misses is a misfit.
    while left and variances.deviance(model) > 2 * TOLERANCE + _chance(variances):
        scored = [
            each
            for axes in left
            for each in _maps(variances, model, places, shape, axes, strictness)
        ]
        if (best := choose("place", scored, record)) is None:
            break
        axes, level, model = best
        levels.append(level)
        left.remove(axes)
        total += max(each[1] for each in scored)
    return levels, model / constant, total


def _chance(variances: Variances) -> float:
    """The deviance that the right model leaves."""
    return float((variances.weights / variances.cells).sum()) / 2


def _maps(
    variances: Variances, model: Array, places: Array, shape: Shape, axes: Shape, strictness: float
) -> Iterator[Scored[tuple[Shape, Array, Array]]]:
    """Ever finer ones along these axes, each with the variances that it gives the patches."""
    seen = places[list(axes)]
    low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
    distinct = min(len(np.unique(along)) for along in seen)
    if len(axes) == 1:  # no profile gains more than a value for each place along the axis does
        index = np.unique(seen[0], return_inverse=True)[1]
        weights, errors = variances.weights, variances.errors(model)
        sums, sizes = np.bincount(index, weights * errors), np.bincount(index, weights)
        if (np.square(sums) / sizes).sum() - sums.sum() ** 2 < 3 * TOLERANCE:
            return
    for knots in _KNOTS if len(axes) == 1 else _MAP_KNOTS[len(axes)]:
        if knots > distinct or 2 * knots ** len(axes) > len(model):
            return
        bases = [hats(along, knots) for along in (seen - low) / (high - low)]
        basis = functools.reduce(
            lambda a, b: (a[..., None] * b[:, None]).reshape(len(a), -1), bases
        )
        logs = variances.smooth(basis, model)
        richer = model * np.exp(np.einsum("gi,i->g", basis, logs))
        cells = logs.reshape([knots if axis in axes else 1 for axis in range(len(shape))])
        for axis, first, last in zip(axes, low[:, 0], high[:, 0], strict=True):
            count = min(_CELLS_PER_KNOT * max(knots, 4), shape[axis])
            at = hats(((np.arange(count) + 0.5) / count - first) / (last - first), knots)
            cells = np.moveaxis(
                np.einsum("ck,...k->...c", at, np.moveaxis(cells, axis, -1)), -1, axis
            )
        where = f"along axis {axes[0]}" if len(axes) == 1 else "a map"
        # Each step to a finer map has to be worth it too.
        value = (
            variances.score(
                model, richer, logs.size - 1, strictness * variances.scatter(richer, model, True)
            )
            - TOLERANCE * math.log2(logs.size) / 2
        )
        yield f"{where}, {logs.size} knots", value, (axes, np.exp(cells / 2), richer)


def slice_levels(table: Table, starts: Array, shape: Shape, law: Law) -> Iterator[Scored[Array]]:
    """Each slice's deviation over the law's, along each axis of a volume: patches blur them.

    Noise has the same profile in fine differences as in coarse ones. A signal has not, and nor
    have frames that were resampled, each by its own fraction of a sample.
    """
    for axis in range(3):
        lengths = table.windows.shape[1:]
        if math.prod(lengths) < SLICE * lengths[axis] or min(lengths) < 4 or table.lines:
            continue
        kept = [n if a == axis else min(n // 4 * 4, _SLICE_SIDE) for a, n in enumerate(lengths)]
        box = [slice((n - m) // 2, (n + m) // 2) for n, m in zip(lengths, kept, strict=True)]
        slices = np.moveaxis(table.scaled((slice(None), *box)), 1 + axis, 1)
        sides = slices.shape[2:]
        places = (starts[:, axis, None] + np.arange(slices.shape[1])).ravel()
        fine, sums = _twists(slices.reshape(-1, *sides), law, 1)
        coarse, _ = _twists(sums, law, 4)
        if (seen := np.isfinite(fine + coarse)).sum() < 4:
            continue
        fine, coarse, places = fine[seen], coarse[seen], places[seen]
        cells = math.prod(sides) / 8  # independent powers in a slice's fine differences
        # Only what a smooth profile cannot follow is to the credit of this one.
        rough = [np.diff(logs) / math.sqrt(2) for logs in (fine, fine - coarse)]
        gain = (float(np.mean(np.square(rough[0]))) - 1 / cells) / 2
        apart = max(float(np.mean(np.square(rough[1]))) - 2 * 5 / cells, 0)
        value = score(gain, math.sqrt(apart) / 2, fine.size, cells * fine.size)
        known, index = np.unique(places, return_inverse=True)
        means = np.exp(np.bincount(index, fine) / np.bincount(index))
        profile = np.sqrt(np.interp(np.arange(shape[axis]), known, means / 4))
        yield f"each slice along axis {axis}", value, profile.reshape(np.roll([-1, 1, 1], axis))


def _twists(slices: Array, law: Law, summed: int) -> tuple[Array, Array]:
    """Each slice's log variance over the law's, from squares of 2 × 2, and those squares' sums."""
    a, b, c, d = (slices[:, row::2, column::2] for row in (0, 1) for column in (0, 1))
    sums, squares = a + b + c + d, np.square(np.abs(a - b - c + d)).reshape(len(slices), -1)
    if not law.is_constant:
        means = np.nanmean(sums.reshape(len(slices), -1), axis=1, keepdims=True)
        squares = squares / law.variance(means / (4 * summed))
    present = np.count_nonzero(finite := np.isfinite(squares), axis=1)
    squares = np.where(finite, squares, 0)
    means = squares.sum(axis=1) / present
    means = np.minimum(squares, _CAP * means[:, None]).sum(axis=1) / present
    return np.log(means), sums
