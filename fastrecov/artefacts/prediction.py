"""Predicting samples from those around them, by the linear filter that suits the data."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.filters.kriging import gather_examples, krige, sum_products

Array = NDArray[Any]

NORMAL_MEDIAN = 0.6745  # of the size of a standard normal variable
_REACH = {1: 12, 2: 2, 3: 1}  # about 25 taps
# With 40 examples a tap, the fitted filter's variance is within 3% of the best one's.
_EXAMPLES, _TRIED, _FEWEST_PER_TAP = 1024, 4096, 3
_LEVEL = 100.0  # times the neighbourhoods' variance: so unknown a level that the taps sum to 1


def as_volume(plane: Array) -> Array:
    """Contiguous, in single precision and with three axes, as the kernels take it."""
    values = np.require(plane, np.float32, ["C", "W", "A"])
    return values.reshape((1,) * (3 - plane.ndim) + plane.shape)


def scattered(size: int, count: int) -> Array:
    """Flat indices that cover an array evenly and line up with no row, as do any first few."""
    if size <= count:
        return np.argsort(_golden(size))
    return (_golden(count) * size).astype(np.int64)


@functools.lru_cache(maxsize=16)
def _golden(count: int) -> Array:
    return np.arange(count) * ((math.sqrt(5) - 1) / 2) % 1


def predict(plane: Array, places: Array, share: float = 0.0) -> tuple[Array, Array]:
    """Guesses at flat `places` of a real plane, and by how much such guesses usually miss.

    NaN is never used, so put it at the places. Both results are NaN where less than this `share`
    of the neighbours is present, and everywhere if there is too little data to learn from.
    """
    values, steps = as_volume(plane), _stencil(plane.shape)
    out = np.full((2, len(places)), np.nan)
    examples = np.empty((_EXAMPLES, len(steps)))
    examples = examples[: gather_examples(values, scattered(plane.size, _TRIED), steps, examples)]
    if len(examples) >= _FEWEST_PER_TAP * len(steps) > _FEWEST_PER_TAP:
        gram, scale = _covariance(examples)
        least = max(math.ceil(share * (len(steps) - 1)), 1)
        krige(values, np.ascontiguousarray(places, np.int64), steps, gram, least, out)
        out[1] = scale * np.sqrt(np.maximum(out[1], 0))
    return out[0], out[1]


def predicted_without(plane: Array, places: Array) -> tuple[Array, Array]:
    """`predict`, with none of these places used."""
    hidden = plane.copy()
    hidden.ravel()[places] = np.nan
    return predict(hidden, places)


def _covariance(examples: Array) -> tuple[Array, float]:
    """Up to a factor, and what turns the root of a variance under it into a typical miss."""
    # No example counts for more than the median one, so that a few wild ones decide nothing.
    powers = np.einsum("es,es->e", examples, examples)
    usual = max(float(np.median(powers)), 1e-12 * float(powers.max()), 1e-30)
    size = examples.shape[1]
    gram = np.empty((size, size))
    sum_products(np.ascontiguousarray(examples.T / np.sqrt(np.maximum(powers, usual))), gram)
    power = max(float(gram[0, 0]), 1.0)
    gram += power * (_LEVEL + 1e-10 * np.eye(size))
    # The filter for a whole neighbourhood, as that of the first sample of a row of them.
    along = np.zeros((size, 3), np.int64)
    along[:, 2] = np.arange(size)
    probes, out = np.eye(size, dtype=np.float32).reshape(1, 1, -1), np.empty((2, size))
    krige(probes, np.arange(size) * size, along, gram, 1, out)
    misses = np.abs(examples[:, 0] - np.einsum("es,s->e", examples, out[0]))
    return gram, float(np.median(misses)) / NORMAL_MEDIAN / math.sqrt(max(out[1, 0], 1e-30))


@functools.lru_cache(maxsize=16)
def _stencil(shape: tuple[int, ...]) -> Array:
    """The sample itself comes first. A small plane has too few examples for many taps."""
    long = max(sum(n > 1 for n in shape), 1)
    reach = min(_REACH[long], max(round(math.prod(shape) ** (1 / long) / 16), 1))
    reaches = [0] * (3 - len(shape)) + [min(reach, (n - 1) // 2) for n in shape]
    along = [sorted(range(-r, r + 1), key=abs) for r in reaches]
    return np.array(list(itertools.product(*along)), np.int64)
