"""The long filters of `denoise`, set up once for the window that a stream moves along."""

import numpy as np

from fastrecov.denoising.pipeline.blocks import in_batches
from fastrecov.denoising.pipeline.canvas import Canvas
from fastrecov.denoising.pipeline.efforts import block_grid
from fastrecov.denoising.pipeline.long_filters import LongFilter, segment_plan
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.segments import filter_segments
from fastrecov.kernels.lanes.complex import ENTRY
from fastrecov.kernels.lanes.register import WIDTH
from fastrecov.kernels.lanes.vector import Floats


class BlockFilter:
    """For planes (runs, size) of a `canvas` whose margin is at least `length`."""

    def __init__(
        self, canvas: Canvas, length: int, overlap: int, penalty: float, refit: bool, runs: int = 2
    ) -> None:
        grid, hop = block_grid((1, 1, length), overlap), length // overlap
        self._plan = segment_plan(length, canvas)
        self._gain = LongFilter(grid, penalty, refit).gain(canvas.parts)
        starts = canvas.origin + np.arange(hop - length, canvas.shape[2], hop)
        self._batches = in_batches(
            np.add.outer(np.arange(runs) * canvas.size, starts).ravel(), WIDTH
        )
        self._work_shape = 3, (max(self._plan.bins, WIDTH) + 3) * ENTRY

    def add_noise(self, data: Floats, pilot: Floats, noise: Floats, workspace: Workspace) -> None:
        """Add what the filter removes to `noise`."""
        work = workspace.array("work", self._work_shape)
        filter_segments(
            self._plan, self._gain, data.ravel(), pilot.ravel(), noise.ravel(), *self._batches, work
        )
