"""Shapes that the spectrum of noise often has. They carry a floor on under the signal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, minimum_filter

Array = NDArray[Any]

_CLIFF = 4.0
_LINES = 0.5  # misfit of a spectrum along one axis, over its spread
_POINTS, _STEPS, _SCATTER = 1000, 10, 0.15  # of a fit to the floor's logarithm
_LEAST_FALL = 25  # of a blur's spectrum


def up_to_cliffs(floor: Array, width: int) -> Array:
    """Smoothing drags a floor down beside a filter's cut-off, which would leave noise there."""
    top, bottom = (pick(floor, width, mode="wrap") for pick in (maximum_filter, minimum_filter))
    return np.where(top > _CLIFF * bottom, top, floor)


def without_signal(floor: Array) -> Array:
    """If most of a floor has a known shape, what rises above that near frequency 0 is signal."""
    for find in (_along_lines, _blurred) if floor.ndim > 1 else ():
        if (shape := find(floor)) is not None:
            return np.minimum(floor, 1.15 * shape)
    return floor


def _along_lines(floor: Array) -> Array | None:
    """Scan lines and traces have noise that is coloured along them alone."""
    for axis in range(floor.ndim):
        profile = np.median(floor, tuple({*range(floor.ndim)} - {axis}), keepdims=True)
        if np.quantile(np.abs(np.log(floor / profile)), 0.8) < _LINES * np.log(profile).std():
            return profile
    return None


def _blurred(floor: Array) -> Array | None:
    """A Gaussian bell, over white noise."""
    grid = np.meshgrid(*map(np.fft.fftfreq, floor.shape), indexing="ij")
    terms = np.stack([np.ones(floor.size), *(-np.square(f.ravel()) for f in grid)], axis=1)
    picks = (np.arange(min(_POINTS, floor.size)) * 0.618034 % 1 * floor.size).astype(np.intp)
    x, logs = terms[picks], np.log(floor.ravel()[picks]).astype(float)
    least, most = np.quantile(logs, [0.02, 0.98])
    if most - least < np.log(_LEAST_FALL):
        return None
    upper = logs > least + 1
    bell, white = _least_squares(x[upper], logs[upper]), least - 0.5
    for _ in range(_STEPS):  # Gauss-Newton, with Cauchy's weights
        heights = np.einsum("pk,k->p", x, bell)
        misses = logs - (fitted := np.logaddexp(heights, white))
        share, weights = np.exp(heights - fitted), 1 / np.hypot(1, misses / _SCATTER)
        slopes = np.column_stack([x * share[:, None], 1 - share])
        step = _least_squares(slopes * weights[:, None], misses * weights)
        bell, white = bell + step[:-1], white + np.clip(step[-1], -1, 1)
    # The bell's shoulder must have been seen, or this may be a power law, which rises on.
    shoulder = np.abs(heights - bell[0] + 1.2) < 0.7
    if bell[1:].min() < 0 or shoulder.sum() < 10 or np.quantile(np.abs(misses), 0.7) > _SCATTER:
        return None
    if np.quantile(misses[shoulder], 0.3) > _SCATTER:
        return None
    return np.exp(np.logaddexp(np.einsum("pk,k->p", terms, bell), white)).reshape(floor.shape)


def _least_squares(x: Array, y: Array) -> Array:
    gram = np.einsum("pk,pl->kl", x, x)
    return np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), np.einsum("pk,p->k", x, y))
