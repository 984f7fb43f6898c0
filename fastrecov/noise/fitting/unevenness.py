"""How the noise's strength varies with place: a profile along each axis, and a coarse map."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, gaussian_filter, median_filter

from fastrecov.engine.tiles import Shape
from fastrecov.noise.cuts import Cuts
from fastrecov.noise.fitting.residuals import Residuals, without_texture

Array = NDArray[Any]

_PROFILE_CELLS, _MAP_CELLS = 512, 1024
_RANGE = -12, 6  # of the logarithm of the variance over its mean: clipped areas have none
_SIGNIFICANT = 4.0  # standard errors
_LEAST_SPREAD = 0.1  # of the logarithm of the variance, that is worth a map
# A thin line in a map cuts through the signal, and is often only a seam or a scratch.
_LEAST_THIN_SPREAD = 0.3


def find_levels(
    residuals: Residuals, cuts: Cuts, starts: Array, shape: Shape, reuse: float
) -> tuple[list[Array], float]:
    """Maps of the deviation, and the spread of the logarithm of the variance that they explain.

    `starts` is (windows, axes): where each window of the sample lies in an item of `shape`.
    """
    places = [
        (starts[cuts.places[0], axis] + first)[:, None] + np.arange(side)
        for axis, (first, side) in enumerate(zip(cuts.places[1:], cuts.sides, strict=True))
    ]
    grids = [
        tuple(min(n, _PROFILE_CELLS) if other == axis else 1 for other, n in enumerate(shape))
        for axis in range(len(shape))
    ]
    if len(shape) > 1:
        side = max((math.prod(shape) / _MAP_CELLS) ** (1 / len(shape)), 4)
        grids.append(tuple(min(max(round(n / side), 1), 64) for n in shape))
    arrays = [residuals.quiet, residuals.middle, residuals.weights, np.square(residuals.weights)]
    levels: list[Array] = []
    if not (0 < residuals.quiet.sum() < np.inf and 0 < residuals.middle.sum() < np.inf):
        return levels, 0.0
    explained = 0.0
    for grid in grids:
        index = _cell_index(places, shape, grid)
        pooled = tuple(1 + axis for axis, count in enumerate(grid) if count == 1)
        sums = [
            np.bincount(index.ravel(), a.sum(pooled).ravel(), math.prod(grid)).reshape(grid)
            for a in arrays
        ]
        logs = _smooth_logs(residuals.freedom / reuse, *sums)
        if _variance(logs, sums[2]) < _LEAST_THIN_SPREAD**2:
            logs = median_filter(logs, [min(n, 7 if 1 in grid else 3) for n in grid])
        logs -= np.average(logs, weights=sums[2])
        if (variance := _variance(logs, sums[2])) > _LEAST_SPREAD**2:
            levels.append(np.exp(logs / 2))
            explained += variance
            factor = np.exp(-logs).astype(np.float32).ravel()[index]
            arrays[:2] = [energy * factor for energy in arrays[:2]]
    return levels, math.sqrt(explained)


def _variance(logs: Array, weights: Array) -> float:
    return float(np.average((logs - np.average(logs, weights=weights)) ** 2, weights=weights))


def _cell_index(places: list[Array], shape: Shape, grid: Shape) -> Array:
    """(patches, *sides), with 1 for the sides along which the grid has one cell."""
    index = np.zeros((len(places[0]), *[1] * len(shape)), np.intp)
    for axis, (along, length, count) in enumerate(zip(places, shape, grid, strict=True)):
        if count > 1:
            sides = [along.shape[1] if other == axis else 1 for other in range(len(shape))]
            index = index * count + (along * count // length).reshape(-1, *sides)
    return index


def _smooth_logs(
    freedom: float, quiet: Array, middle: Array, weights: Array, squares: Array
) -> Array:
    """From the whole to single cells, take each finer detail where it is beyond doubt."""
    logs = [
        np.full(quiet.shape, math.log(e.sum() / weights.sum() + 1e-30)) for e in (quiet, middle)
    ]
    found, width = np.zeros(quiet.shape), max(quiet.shape) / 4
    while width > 0.2:

        def blur(values: Array, width: float = width) -> Array:
            return gaussian_filter(values, width, mode="constant", truncate=3)

        total = np.maximum(blur(weights), 1e-30)
        cells = math.prod(max(min(3 * width, n), 1) for n in quiet.shape)
        count = freedom * cells * total**2 / np.maximum(blur(squares), 1e-30)
        error = np.sqrt(2 / np.maximum(count, 1e-3))
        changes = [
            np.log(blur(e * np.exp(-found)) / total + 1e-30) - base
            for e, base in zip((quiet, middle), logs, strict=True)
        ]
        change = without_texture(changes[0], changes[1], 1.6 * error) * (count > 8)
        # Coloured or heavy-tailed noise scatters more, alike at all scales.
        sure = np.clip(np.abs(change) / np.hypot(error, 0.01) - (_SIGNIFICANT - 1), 0, 1)
        found += change * np.minimum(2 * blur(sure, min(width, 8)), 1)
        np.clip(found, *_RANGE, out=found)
        width /= 2
    # No patch is trusted up to an edge, and those of a large item leave gaps.
    unseen = weights < 0.02 * weights.mean()
    if unseen.any():
        found = found[tuple(distance_transform_edt(unseen, return_indices=True)[1])]
    return found
