"""Predicting a sample from those around it, by the linear filter that suits the data."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Places = tuple[NDArray[np.intp], ...]

_REACH = {1: 12, 2: 2, 3: 1}
_EXAMPLES, _EXAMPLES_PER_TAP = 2048, 3
_AT_ONCE = 1024  # filters, for places that lack some neighbours


def neighbours(plane: Array, places: Places, steps: Array) -> Array:
    """(places, steps), with NaN outside the plane."""
    moved = [axis[:, None] + step for axis, step in zip(places, steps.T, strict=True)]
    values = plane.ravel()[np.ravel_multi_index(moved, plane.shape, mode="clip")]
    for index, length in zip(moved, plane.shape, strict=True):
        values[(index < 0) | (index >= length)] *= np.nan
    return values


def predict(plane: Array, places: Places) -> tuple[Array, Array] | None:
    """Without using any of these places. Also the typical misses. None if there is too little."""
    steps, plane = _stencil(plane.ndim, plane.size), plane.copy()
    plane[places] = np.nan
    count = min(_EXAMPLES, plane.size)
    picks = np.arange(count) * 0.618034 % 1 * plane.size if count < plane.size else np.arange(count)
    examples = neighbours(plane, np.unravel_index(picks.astype(np.intp), plane.shape), steps)
    examples = examples[np.isfinite(examples).all(axis=1)].astype(np.result_type(plane, float))
    if len(examples) < _EXAMPLES_PER_TAP * len(steps):
        return None
    examples -= (mean := examples.mean())
    products = np.einsum("es,et->st", examples.conj(), examples)
    gram, wanted = products[1:, 1:], products[1:, 0]
    gram = gram + np.eye(len(gram)) * (1e-9 * gram[0, 0].real + 1e-30)
    taps = np.linalg.solve(gram, wanted)
    miss = np.median(np.abs(examples[:, 0] - np.einsum("es,s->e", examples[:, 1:], taps))) / 0.6745

    around = neighbours(plane, places, steps[1:]) - mean
    present = np.isfinite(around)
    around[~present] = 0
    guesses = np.einsum("ps,s->p", around, taps)
    least = float((products[0, 0] - wanted.conj() @ taps).real)
    misses = np.full(len(guesses), miss)
    lacking = np.flatnonzero(~present.all(axis=1))
    for first in range(0, lacking.size, _AT_ONCE):
        has = present[rows := lacking[first : first + _AT_ONCE]]
        grams = np.where(has[:, None] & has[..., None], gram, np.eye(len(gram)))
        own = np.linalg.solve(grams, (wanted * has)[..., None])[..., 0]
        guesses[rows] = np.einsum("ps,ps->p", around[rows], own)
        left = (products[0, 0] - np.einsum("s,ps->p", wanted.conj(), own)).real
        misses[rows] *= np.sqrt(np.maximum(left / max(least, 1e-30), 1))
    return guesses + mean, misses


def _stencil(dimensions: int, size: int) -> Array:
    """The sample itself comes first."""
    reach = min(_REACH[dimensions], max(round(size ** (1 / dimensions) / 16), 1))
    along = sorted(range(-reach, reach + 1), key=abs)
    return np.array(list(itertools.product(along, repeat=dimensions)))
