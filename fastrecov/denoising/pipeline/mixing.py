"""Mixing a stage's estimates, region by region, by estimated risk."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fastrecov.denoising.pipeline.buffers import Buffers, Phases
from fastrecov.denoising.pipeline.canvas import Triple, round_up, triple
from fastrecov.kernels.filters.mixing import BlendPlan, blend, minimise_risks, smooth, sum_risks
from fastrecov.kernels.lanes.vector import LANES, Floats, Offsets

_POOLED_CELLS = 30  # about how many a cell's weights rest on


def cell_shape(shape: Triple) -> Triple:
    """About 256 samples, as near a cube as whole vectors and the tile's shape allow."""
    height = min(shape[1], 4)
    depth = min(shape[0], 16 // height)
    return depth, height, min(16 // (depth * height) * LANES, round_up(shape[2], LANES))


def margin(shape: Triple) -> Triple:
    return triple(-n % cell for n, cell in zip(shape, cell_shape(shape), strict=True))


class Mix:
    """Replaces the first of `count` estimates of one channel by their mix, and renews the pilot."""

    def __init__(self, buffers: Buffers, channel: int, count: int) -> None:
        self._buffers, self._channel, self._count = buffers, channel, count
        self._cell = cell_shape(buffers.canvas.item)
        self._cells = [-(-n // c) for n, c in zip(buffers.canvas.shape, self._cell, strict=True)]
        self._risks = np.empty((*self._cells, count + 2, count + 1), np.float32)
        self._weights = np.empty((0, 0), np.float32)

    def phases(self) -> Phases:
        bands = self._buffers.bands(self._cell[0])
        return [
            [partial(self._sum_risks, band) for band in bands],
            [self._choose_weights],
            [partial(self._blend, band) for band in bands],
        ]

    def _sum_risks(self, band: range) -> None:
        buffers, canvas, (depth, height, width) = self._buffers, self._buffers.canvas, self._cell
        corners = canvas.offsets(
            band[::depth], range(0, canvas.shape[1], height), range(0, canvas.shape[2], width)
        )
        cell = canvas.offsets(range(depth), range(height), range(0, width, LANES))
        cell = canvas.in_all_parts(cell)
        sum_risks(
            buffers.noise[self._channel, : self._count],
            buffers.probe,
            canvas.origin + corners,
            cell,
            self._risks[band.start // depth :].reshape(-1, *self._risks.shape[3:]),
            buffers.workspace.array("work", ((self._count + 1) * cell.size * LANES,)),
        )

    def _choose_weights(self) -> None:
        """One cell's risk is far too noisy to go by, so pool it with those around."""
        axes = [axis for axis, n in enumerate(self._buffers.canvas.item) if n > 1]
        dimensions = max(sum(self._cells[axis] > 1 for axis in axes), 1)
        deviation = _POOLED_CELLS ** (1 / dimensions) / math.sqrt(2 * math.pi)
        risks = pooled(self._risks, deviation, axes).reshape(math.prod(self._cells), -1)
        lanes = np.zeros((round_up(len(risks), LANES), risks.shape[1]), np.float32)
        lanes[: len(risks)] = risks
        batches = len(lanes) // LANES
        lanes = lanes.reshape(batches, LANES, -1).transpose(0, 2, 1).reshape(batches, -1)
        weights = np.empty((batches, self._count + 1, LANES), np.float32)
        minimise_risks(lanes, self._count + 1, weights.reshape(batches, -1))
        weights = weights[:, :-1].transpose(0, 2, 1).reshape(-1, self._count)[: len(risks)]
        corners = _at_corners(weights.reshape(*self._cells, self._count), axes)
        self._weights = corners.reshape(corners.shape[0] * corners.shape[1], -1)

    def _blend(self, band: range) -> None:
        buffers, canvas, width = self._buffers, self._buffers.canvas, self._cell[2]
        deep, high = (n > 1 for n in canvas.item[:2])
        z, z_shares = _neighbours(band, self._cell[0], deep)
        y, y_shares = _neighbours(range(canvas.shape[1]), self._cell[1], high)
        sources = z[:, None, :, None] * (self._cells[1] + high) + y[:, None, :]
        shares = z_shares[:, None, :, None] * y_shares[:, None, :]
        ramp = ((np.arange(width) + 0.5) / width).astype(np.float32)
        blend(
            BlendPlan(-(-canvas.shape[2] // LANES), width // LANES, ramp),
            buffers.noise[self._channel, : self._count],
            buffers.data[self._channel],
            buffers.pilot[self._channel],
            self._weights,
            canvas.in_all_parts(canvas.rows(band)),
            np.tile(sources.reshape(-1, 4), (canvas.parts, 1)),
            np.tile(shares.reshape(-1, 4), (canvas.parts, 1)),
            buffers.workspace.array("row", self._weights.shape[1:]),
        )


def pooled(risks: Floats, deviation: float, axes: Sequence[int]) -> Floats:
    """A Gaussian average over the grid of cells."""
    distances = np.arange(-math.ceil(2 * deviation), math.ceil(2 * deviation) + 1)
    taps = np.exp(-0.5 * (distances / deviation) ** 2)
    taps = (taps / taps.sum()).astype(np.float32)
    for axis in axes:
        if risks.shape[axis] > 1:
            lines = risks.reshape(math.prod(risks.shape[:axis]), risks.shape[axis], -1)
            risks = np.empty_like(risks)
            smooth(lines, taps, risks.reshape(lines.shape))
    return risks


def _at_corners(weights: Floats, axes: Sequence[int]) -> Floats:
    """The mean of the cells that meet at each corner, along these axes."""
    for axis in axes:
        cells = np.arange(weights.shape[axis] + 1)
        weights = (
            weights.take(cells - 1, axis, mode="clip") + weights.take(cells, axis, mode="clip")
        ) / 2
    return weights


def _neighbours(samples: range, cell: int, filtered: bool) -> tuple[Offsets, Floats]:
    """The corners on both sides of each sample, and its share of each."""
    before, into = np.divmod(np.arange(samples.start, samples.stop, dtype=np.int64), cell)
    share = (filtered * (into + 0.5) / cell).astype(np.float32)
    return np.stack([before, before + filtered], axis=1), np.stack([1 - share, share], axis=1)
