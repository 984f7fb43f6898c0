"""Predicting samples from those around them, by the linear filter that suits the data."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.filters.kriging import Kriging, krige, learn

Array = NDArray[Any]

FEW = 0.05  # of the samples. With more gaps, under 0.95²⁵ = 28% of the neighbourhoods are whole
THIN = 0.5  # of a sample's neighbours are present, if its gap is thin
_REACH = {1: 12, 2: 2, 3: 1}  # about 25 taps
# Examples a tap. With 32, the fitted filter's variance is within about 3% of the best one's.
_FEWEST, _MOST = 8, 32
_TRIED = 4  # places for each example, as some neighbourhoods have gaps


def as_floats(values: Array) -> Array:
    """Contiguous, writable and in single precision, as the kernels take it."""
    return np.require(values, np.float32, ["C", "W", "A"])


def three_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (1,) * (3 - len(shape)) + shape


def scattered(size: int, count: int) -> Array:
    """Flat indices that cover an array evenly and line up with no row, as do any first few."""
    if size <= count:
        return np.argsort(_golden(size))
    return (_golden(count) * size).astype(np.int64)


@functools.lru_cache(maxsize=16)
def _golden(count: int) -> Array:
    return np.arange(count) * ((math.sqrt(5) - 1) / 2) % 1


def new_model(shape: tuple[int, ...]) -> Kriging:
    """For planes of this shape. It has yet to learn."""
    steps, size = _stencil(shape), math.prod(shape)
    taps = len(steps)
    examples = min(max(size // 8, _FEWEST * taps), _MOST * taps)
    return Kriging(
        steps=steps,
        tried=scattered(size, _TRIED * examples),
        gram=np.empty((taps, taps)),
        whole=np.empty(taps),
        examples=np.empty((taps + 2, examples)),
        lower=np.empty((taps + 2, taps)),
        used=np.empty(taps + 1, np.int64),
    )


def predict(plane: Array, places: Array, share: float = 0.0) -> tuple[Array, Array]:
    """Guesses at flat `places` of a real plane, and by how much such guesses usually miss.

    NaN is never used, so put it at the places. Both results are NaN where less than this `share`
    of the neighbours is present, and everywhere if there is too little data to learn from.
    """
    values, model = as_floats(plane).reshape(three_axes(plane.shape)), new_model(plane.shape)
    out, neighbours = np.full((2, len(places)), np.nan), len(model.steps) - 1
    if neighbours and learn(values, model):
        least = max(math.ceil(share * neighbours), 1)
        krige(values, np.ascontiguousarray(places, np.int64), model, least, out)
    return out[0], out[1]


@functools.lru_cache(maxsize=16)
def _stencil(shape: tuple[int, ...]) -> Array:
    """The sample itself comes first. A small plane has too few examples for many taps."""
    long = max(sum(n > 2 for n in shape), 1)
    reach = min(_REACH[long], max(round(math.prod(shape) ** (1 / long) / 16), 1))
    reaches = [min(reach, (n - 1) // 2) for n in three_axes(shape)]
    along = [sorted(range(-r, r + 1), key=abs) for r in reaches]
    return np.array(list(itertools.product(*along)), np.int64)
