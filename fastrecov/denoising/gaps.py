"""A first guess at missing samples, so that a gap does not look like an edge to the filters."""

import math
from functools import partial

import numpy as np

from fastrecov.blocks.scheduler import Scheduler
from fastrecov.blocks.workspace import Workspace
from fastrecov.denoising import borders
from fastrecov.denoising.canvas import triple
from fastrecov.denoising.efforts import block_grid, block_shape, fit_penalty
from fastrecov.denoising.long_filters import LongFilter
from fastrecov.denoising.scene import PLAIN, Scene
from fastrecov.denoising.stages import Mask, canvas_for
from fastrecov.kernels.lanes import Floats

_SIDES = {1: (4096, 512, 64), 2: (64, 16), 3: (16, 8)}  # taken in turn, by number of dimensions
_MOST_STEPS = 48


def fill_gaps(samples: Floats, missing: Mask, scheduler: Scheduler, workspace: Workspace) -> None:
    """Fill one channel, (parts, z, y, x), with what the ℓ1 fits make of it, again and again.

    The penalty starts high enough to keep only the strongest waves, which then run on through the
    gaps, and halves down to its usual value.
    """
    shape = triple(missing.shape)
    grids = [block_grid(block_shape(side, shape)) for side in _SIDES[sum(n > 1 for n in shape)]]
    np.copyto(samples, 0, where=missing)
    peak = max(float(samples.max()), -float(samples.min()), 1.0)
    highest = peak**2 * math.prod(grids[0].block) / 16 + 2
    excesses = np.geomspace(highest, 1, min(math.ceil(math.log2(highest)) + 1, _MOST_STEPS))
    fits = [
        LongFilter(grid, excess * fit_penalty(grid.block), refit=False)
        for excess, grid in zip(excesses, grids * _MOST_STEPS, strict=False)
    ]
    canvas = canvas_for([fits], shape, len(samples))
    scene = Scene.allocate(canvas, 1, 1, workspace)
    plane, noise = scene.data[0, PLAIN], canvas.tile(scene.noise[0, 0, PLAIN])
    guess = canvas.tile(plane)
    guess[...] = samples
    for fit in fits:
        borders.extend(canvas, plane, workspace)
        plain = slice(PLAIN, PLAIN + 1)
        scheduler.run([partial(fit.run, scene, 0, 0, plain, b) for b in fit.grid.bands(scene)])
        np.subtract(guess, noise, out=guess, where=missing)
    samples[...] = guess
