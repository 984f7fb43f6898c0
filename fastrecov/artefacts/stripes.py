"""Evening out an image in which every line has a response of its own, as a sinogram's do.

The profile across the lines is the scene's, which is smooth but for its edges, plus the responses,
which are independent of each other. A response may depend on the signal, so the darker and
the brighter samples of each line are evened apart.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.interpolation import interpolate
from fastrecov.artefacts.marks import UNITS, Search
from fastrecov.artefacts.prediction import predict
from fastrecov.kernels.filters.kriging import CAUCHY, NORMAL_MEDIAN

Array = NDArray[Any]

_MOST_ROWS = 512  # that tell whether there are stripes
_SHORTEST = 32  # samples along each axis
_LASTING = 2.0  # the roughness that a line's halves share, over that in which they differ
_WHITE = 0.5  # of the deviation that the means' bends suggest cannot be predicted
_STIFFNESS = 1.0  # waves of under 2π lines are taken for the detector's
_ROUNDS = 12


def even_stripes(search: Search) -> None:
    if search.planes.ndim != 3 or min(search.planes.shape[1:]) < _SHORTEST:
        return
    for part, unit in zip(search.parts, UNITS, strict=False):
        for item, plane in enumerate(part):
            for axis in (0, 1):
                if (response := _response(np.moveaxis(plane, axis, 0))) is not None:
                    search.subtract_response(item, unit * np.moveaxis(response, 0, axis))


def _deviation(values: Array) -> float:
    return float(np.median(np.abs(values))) / NORMAL_MEDIAN if values.size else 0.0


def _response(plane: Array) -> Array | None:
    """Of the columns, at every sample. None unless they have responses of their own."""
    from scipy.ndimage import uniform_filter

    gaps = np.isnan(plane)
    if gaps.mean() > 0.5:
        return None
    if gaps.any():
        interpolate(plane := plane.copy(), gaps)
    # Medians down the columns, since an edge of the scene bends any one column in few rows.
    rows = plane[:: -(-len(plane) // _MOST_ROWS)]
    bends = np.diff(rows, 2)[:, np.convolve(gaps.mean(axis=0) > 0.5, [1, 1, 1], "valid") == 0]
    top, bottom = (np.median(half, axis=0) for half in np.array_split(bends, 2))
    if not _deviation(top + bottom) > _LASTING * _deviation(top - bottom):
        return None
    deviation = _deviation(top + bottom) / 2 / np.sqrt(6)
    if not _unpredictable(plane.mean(axis=0, dtype=float)) > _WHITE * deviation:
        return None
    order = np.argsort(uniform_filter(plane, 5), axis=0, kind="stable")
    by_level = np.take_along_axis(np.diff(plane, 2), order[:, 1:-1], 0)
    dark, bright = (_offsets(half, deviation) for half in np.array_split(by_level, 2))
    # Those hold at the quartiles of a column's levels, and change evenly with the rank.
    shares = 2 * (np.arange(len(plane))[:, None] + 0.5) / len(plane) - 0.5
    response = np.empty(plane.shape, np.float32)
    np.put_along_axis(response, order, dark + shares * (bright - dark), 0)
    return response


def _unpredictable(means: Array) -> float:
    """Fringes and layers are rough too, but each follows from its neighbours."""
    return float(predict(means - means.mean(), np.array([len(means) // 2]))[1][0])


def _offsets(bends: Array, deviation: float) -> Array:
    """From the second differences across the columns, in many rows."""
    typical = np.median(bends, axis=0).astype(float)
    scatter = np.median(np.abs(bends - typical), axis=0)
    profile = np.cumsum(np.cumsum(np.concatenate([[0, 0], typical])))
    doubt = np.maximum(scatter / max(np.median(scatter), 1), 1) ** 2
    return profile - _scene(profile, deviation, doubt)


def _scene(profile: Array, deviation: float, doubt: Array) -> Array:
    """A smoothing spline with Cauchy's loss on both its misses and its bends.

    The first lets go of a line that is far off, and the second keeps an edge. It starts from a
    running median about the local trend, which tells the two apart. A bend counts less by its
    `doubt`, which is large where the rows disagree on it.
    """
    from scipy.linalg import solveh_banded
    from scipy.ndimage import gaussian_filter1d, median_filter

    trend = gaussian_filter1d(median_filter(profile, 5, mode="nearest"), 3, mode="nearest")
    scene = trend + median_filter(profile - trend, 5, mode="nearest")
    width = CAUCHY * deviation
    for _ in range(_ROUNDS):
        trust = 1 / (1 + np.square((profile - scene) / width)) + 1e-9
        stiff = _STIFFNESS / doubt / (1 + np.square(np.diff(scene, 2) / width))
        bands = np.zeros((3, len(profile)))
        bands[0] = trust + np.convolve(stiff, [1, 4, 1])
        bands[1, :-1], bands[2, :-2] = np.convolve(stiff, [-2, -2]), stiff
        scene = solveh_banded(bands, trust * profile, lower=True)
    return scene
