"""Weighing readings against each other by Stein's unbiased estimate of their risk.

For weights w that sum to 1, the squared error of the mix is w·Gw + 2 w·d less a constant. G holds
the products of what the readings remove, and d their slopes times the noise's variance.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastrecov.denoising.joint.cells import cell_sums, even_cell, interpolated
from fastrecov.denoising.joint.readings import Reading
from fastrecov.denoising.pipeline.mixing import pooled
from fastrecov.engine.method import Array
from fastrecov.engine.tiles import Shape

# Two readings that differ by a hundredth of the noise's variance need 10,000 samples for their
# weights to be right to 0.1.
_CELL_SAMPLES, _POOLED_CELLS = 2048, 8


class Risks(NamedTuple):
    products: Array  # (..., readings, readings)
    slopes: Array  # (..., readings)

    def of_subsets(self) -> Iterator[tuple[tuple[int, ...], Array, Array]]:
        """Each subset, its best weights, and their risk: infinite if any weight is negative."""
        count = self.slopes.shape[-1]
        for size in range(1, count + 1):
            for subset in itertools.combinations(range(count), size):
                weights = np.zeros(self.slopes.shape)
                weights[..., subset] = self._best_weights(list(subset))
                risk = np.einsum("...i,...ij,...j->...", weights, self.products, weights)
                risk = risk + 2 * np.einsum("...i,...i->...", weights, self.slopes)
                yield subset, weights, np.where(weights.min(-1) < 0, np.inf, risk)

    def _best_weights(self, subset: list[int]) -> Array:
        """Relative to the first reading, which takes the weight that is left."""
        products, slopes = self.products[..., subset, :][..., subset], self.slopes[..., subset]
        first, own = products[..., :1, :1], products[..., 1:, :1]
        spread = products[..., 1:, 1:] - own - own.swapaxes(-1, -2) + first
        spread = spread + (1e-6 * np.abs(first) + 1e-30) * np.eye(len(subset) - 1)
        pull = first - own + (slopes[..., :1] - slopes[..., 1:])[..., None]
        others = np.linalg.solve(spread, pull)[..., 0]
        return np.concatenate([1 - others.sum(-1, keepdims=True), others], -1)


def risks_in_cells(readings: Sequence[Reading], variance: Array, cell: Shape) -> Risks:
    """A sample whose `variance` is 0 is missing, and does not count."""
    noises = [reading.noise for reading in readings]
    if not variance.all():
        noises = [np.where(variance > 0, noise, np.float32(0)) for noise in noises]
    slopes = np.stack([cell_sums(reading.slope * variance, cell) for reading in readings], -1)
    products = np.empty((*slopes.shape, len(noises)), np.float32)
    for i, j in itertools.combinations_with_replacement(range(len(noises)), 2):
        products[..., i, j] = products[..., j, i] = cell_sums(noises[i] * noises[j], cell)
    return Risks(products, slopes)


def total_risks(readings: Sequence[Reading], variance: Array) -> Risks:
    risks = risks_in_cells(readings, variance, even_cell(variance.shape, _CELL_SAMPLES))
    return Risks(*(part.sum(tuple(range(variance.ndim)), float) for part in risks))


def mix(readings: Sequence[Reading], variance: Array) -> tuple[Reading, list[float]]:
    """The mix of least risk, region by region, and each reading's mean weight in it."""
    if len(readings) == 1:
        return readings[0], [1.0]
    shape, cell = variance.shape, even_cell(variance.shape, _CELL_SAMPLES)
    risks = risks_in_cells(readings, variance, cell)
    axes = [axis for axis in range(len(shape)) if risks.slopes.shape[axis] > 1]
    deviation = _POOLED_CELLS ** (1 / max(len(axes), 1)) / math.sqrt(2 * math.pi)
    risks = Risks(*(pooled(part, deviation, axes).astype(float) for part in risks))
    _, choices, costs = zip(*risks.of_subsets(), strict=True)
    best = np.take_along_axis(np.array(choices), np.argmin(costs, 0)[None, ..., None], 0)[0]
    coarse = [weights.astype(np.float32) for weights in np.moveaxis(best, -1, 0)]
    mixed = readings[0].each(lambda part: np.zeros(shape, np.float32))
    squares = np.zeros(shape, np.float32) if mixed.error is not None else None
    for reading, own in zip(readings, coarse, strict=True):
        weights = interpolated(own, cell, shape)
        for total, part in zip(mixed, reading, strict=True):
            if total is not None:
                total += weights * part
        if squares is not None:
            squares += weights * np.square(reading.noise - readings[0].noise)
    if mixed.error is not None and squares is not None:
        # The error of a mean is the mean error less the readings' spread about it.
        squares -= np.square(mixed.noise - readings[0].noise)
        sums = [cell_sums(part, cell) for part in (squares, mixed.error)]
        spread, stated = (pooled(part, deviation, axes) for part in sums)
        saved = np.minimum(spread / np.maximum(stated, 1e-30), 1 - 1 / len(readings))
        mixed.error[...] *= interpolated(1 - saved, cell, shape)
    return mixed, [float(weights.mean()) for weights in coarse]
