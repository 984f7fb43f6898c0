"""The estimator for flat shapes and steps: ever wider averages that stop at the pilot's edges.

Any linear filter that keeps an edge keeps the noise along it too. This one averages each sample
with its neighbours 1, 2, 4, ... away along each axis, if they look alike in a guide. The guide is
averaged in the same way, so as its noise falls, smaller differences can count as edges.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastrecov.denoising.pipeline.buffers import Buffers, Phases
from fastrecov.denoising.pipeline.canvas import Canvas, Triple, round_up, triple
from fastrecov.denoising.pipeline.pieces import Piece, cut
from fastrecov.kernels.filters.edges import FENCE, average_neighbours, take_rows
from fastrecov.kernels.lanes.vector import LANES, Floats


@dataclass(frozen=True)
class EdgeFilter:
    """Differences are in units of σ."""

    distances: int  # how many powers of two
    edge: float  # the difference at which next neighbours are no longer averaged
    decay: float  # of that, from each distance to the next
    detail: float  # the share of the residual that the guide gets back

    slots = 1

    def margin(self, shape: Triple) -> Triple:
        return 0, 0, 0

    def phases(self, buffers: Buffers, slot: int) -> Phases:
        halo = triple(sum(self._steps(n)) for n in buffers.canvas.item)
        jobs = itertools.product(buffers.planes(), cut(buffers.canvas, halo))
        return [
            [partial(_clear_beyond, buffers.canvas, buffers.noise[:, slot])],
            [partial(self._run, buffers, slot, *at, piece) for at, piece in jobs],
        ]

    def _steps(self, length: int) -> list[int]:
        return [1 << power for power in range(self.distances) if 1 << power < length]

    def _run(self, buffers: Buffers, slot: int, channel: int, run: int, piece: Piece) -> None:
        canvas, noise = buffers.canvas, buffers.noise[channel, slot, run]
        data = canvas.tile(buffers.data[channel, run])[:, *piece.window]
        steps = [self._steps(n) for n in canvas.item]
        _, depth, height, width = data.shape
        fences = [max(each, default=0) for each in steps]
        box = depth, height + fences[1], round_up(width + fences[2], LANES)
        strides = box[1] * box[2], box[2], 1
        lead = round_up(max(f * s for f, s in zip(fences, strides, strict=True)), LANES)
        size = math.prod(box)
        planes = buffers.workspace.array("work", (2, 2, (size + 2 * lead) | LANES))
        passes = sorted((step, axis) for axis in range(3) for step in steps[axis])
        shifts = np.array([step * strides[axis] for step, axis in passes], np.int64)
        # A pass waits until the one before has written what it reads, and read what it overwrites.
        waits = -(-np.maximum(shifts[1:], shifts[:-1]) // LANES) * LANES
        table = np.stack([shifts, np.cumsum([0, *waits])], axis=1)
        edges = np.array([self.edge * self.decay ** math.log2(s) for s, _ in passes], np.float32)
        boxes = planes[..., lead : lead + size].reshape(2, 2, *box)
        planes[..., :lead] = planes[..., lead + size :] = FENCE
        z, y, x = (range(part.start, part.stop) for part in piece.window)
        rows = canvas.origin + canvas.offsets(z, y, x[:1])
        to = np.add.outer(np.arange(depth) * strides[0], np.arange(height) * strides[1]).ravel()
        sources = buffers.data[channel, run], buffers.pilot[channel, run]
        result = boxes[len(passes) % 2, 0][piece.inner]
        for part, removed in enumerate(canvas.tile(noise)[:, *piece.core]):
            starts = rows + part * canvas.part_size
            take_rows(*sources, starts, width, self.detail, planes[0], lead + to)
            boxes[0, :, :, height:] = boxes[0, ..., width:] = FENCE
            average_neighbours(planes, lead, lead + size, table, edges**-2)
            np.subtract(data[part][piece.inner], result, out=removed)


def _clear_beyond(canvas: Canvas, planes: Floats) -> None:
    """The mix reads whole cells, and leftovers beyond the tile could be NaN."""
    z, y, x = (start + n for start, n in zip(canvas.start, canvas.shape, strict=True))
    for box in map(canvas.box, itertools.chain(*planes)):
        box[:, z : z + LANES] = box[:, :z, y:] = box[:, :z, :, x : x + LANES**2] = 0


# By number of dimensions: the more there are, the faster the guide's noise falls.
EDGE_FILTERS = {
    1: EdgeFilter(8, 4.5, 0.75, 0.5),
    2: EdgeFilter(5, 2.5, 0.6, 0.3),
    3: EdgeFilter(3, 2.5, 0.5, 0.3),
}
