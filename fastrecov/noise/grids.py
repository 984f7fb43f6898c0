"""Coarse maps over an item, and spectra on any grid of frequencies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.tiles import Box, Shape

Array = NDArray[Any]


def levels_in(levels: Sequence[Array], shape: Shape, box: Box) -> Array:
    """The product of maps that each cover `shape` with equal cells, at the samples of `box`."""
    product = np.ones((1,) * len(shape), np.float32)
    for cells in levels:
        values = cells.astype(np.float32)
        for axis, (count, length, part) in enumerate(zip(cells.shape, shape, box, strict=True)):
            if count > 1:
                places = (np.arange(part.start, part.stop) + 0.5) * (count / length) - 0.5
                values = _between(values, places.clip(0, count - 1), axis)
        product = product * values
    return product


def spectrum_at(spectrum: Array, frequencies: Sequence[Array]) -> Array:
    """A spectrum in the order of `numpy.fft`, at these frequencies along each of its axes."""
    logs = np.log(np.maximum(spectrum, 1e-30 * spectrum.max())).astype(np.float32)
    for axis, wanted in enumerate(frequencies):
        if (count := spectrum.shape[axis]) > 1:
            logs = _between(logs, wanted * count % count, axis)
    return np.exp(logs, out=logs)


def radii(shape: Shape) -> Array:
    """Each frequency's distance from 0, in cycles a sample."""
    return np.sqrt(sum(np.square(f) for f in np.ix_(*map(np.fft.fftfreq, shape))))


def _between(values: Array, places: Array, axis: int) -> Array:
    """Linear interpolation along one axis, which wraps around."""
    before = np.floor(places).astype(np.intp)
    share = (places - before).astype(np.float32).reshape(-1, *[1] * (values.ndim - axis - 1))
    low, high = (values.take(before + step, axis, mode="wrap") for step in (0, 1))
    high -= low
    high *= share
    return np.add(high, low, out=high)
