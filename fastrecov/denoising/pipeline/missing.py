"""A first guess at missing samples, so that a gap does not look like an edge to the filters."""

import math
from functools import partial

import numpy as np

from fastrecov.denoising.pipeline import borders
from fastrecov.denoising.pipeline.buffers import PLAIN, Buffers
from fastrecov.denoising.pipeline.canvas import Triple, triple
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
_NEARBY = {1: 9, 2: 5, 3: 3}  # the side of the box whose samples say most about its centre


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


def guess_variance(samples: Floats, missing: Mask, item: Triple) -> Floats:
    """The squared error to add at each missing sample of a filled channel, (parts, z, y, x).

    Nothing shows what a gap held. So it is that of the noise beside the gap's edge, and deep
    inside as much again as the whole item varies.
    """
    from scipy.ndimage import uniform_filter

    axes = tuple(axis for axis, n in enumerate(item) if n > 1)
    sides = [_NEARBY[len(axes)] if n > 1 else 1 for n in item]
    absent = uniform_filter(missing.astype(np.float32), sides, mode="constant", cval=1)
    by_item = np.moveaxis(samples, [axis + 1 for axis in axes], range(-len(axes), 0))
    lines = np.ascontiguousarray(by_item).reshape(len(samples), -1, math.prod(item))
    spread = lines.var(axis=-1, dtype=float).sum(axis=0).astype(np.float32)[:, None]
    variance: Floats = (len(samples) + spread * absent)[missing]
    return variance
