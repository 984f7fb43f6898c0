"""A first guess at missing samples, so that a gap does not look like an edge to the filters."""

import math
from functools import partial

import numpy as np

from fastrecov.denoising.pipeline import borders
from fastrecov.denoising.pipeline.buffers import PLAIN, Buffers
from fastrecov.denoising.pipeline.canvas import triple
from fastrecov.denoising.pipeline.efforts import block_grid, block_shape, fit_penalty
from fastrecov.denoising.pipeline.long_filters import LongFilter
from fastrecov.denoising.pipeline.stages import Mask, canvas_for
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.lanes.vector import Floats

# By number of dimensions. Smaller blocks, even in turn with these, lose the waves in a wide gap.
_SIDE = {1: 8192, 2: 128, 3: 32}
_STEPS = 24
_MOMENTUM = 0.7


def fill_gaps(samples: Floats, missing: Mask, scheduler: Scheduler, workspace: Workspace) -> None:
    """Fill one channel, (parts, z, y, x), with what an ℓ1 fit makes of it, again and again.

    The penalty starts high enough to keep only the strongest waves, which then run on through the
    gaps, and falls to its usual value.
    """
    shape = triple(missing.shape)
    grid = block_grid(block_shape(_SIDE[sum(n > 1 for n in shape)], shape))
    np.copyto(samples, 0, where=missing)
    peak = max(float(samples.max()), -float(samples.min()), 1.0)
    excesses = np.geomspace(peak**2 * math.prod(grid.block) / 16 + 2, 1, _STEPS)
    fits = [LongFilter(grid, excess * fit_penalty(grid.block), refit=False) for excess in excesses]
    canvas = canvas_for([fits], shape, len(samples))
    buffers = Buffers.allocate(canvas, 1, 1, workspace)
    plane, noise = buffers.data[0, PLAIN], canvas.tile(buffers.noise[0, 0, PLAIN])
    filled, gaps = canvas.tile(plane), np.broadcast_to(missing, samples.shape)
    filled[...] = samples
    guess, plain = samples[gaps], slice(PLAIN, PLAIN + 1)
    for fit in fits:
        borders.extend(canvas, plane, workspace)
        scheduler.run(
            [partial(fit.run, buffers, 0, 0, plain, band) for band in grid.bands(buffers)]
        )
        guess, before = filled[gaps] - noise[gaps], guess
        filled[gaps] = guess + _MOMENTUM * (guess - before)
    samples[gaps] = guess
