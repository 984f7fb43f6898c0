"""Giving back small defects, such as a missing atom, that the filters took for noise.

A long filter predicts each sample from far away, so it repairs a defect, and the defect is too
small to count in a region's risk. But it leaves a bump in the noise that chance would not.
"""

import math
from functools import lru_cache

import numpy as np

from fastrecov.denoising.pipeline.canvas import round_up
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.tents import find_bumps, remove_bumps
from fastrecov.kernels.lanes.vector import LANES, Floats, Offsets

# Widths along z, y and x, by number of dimensions: round for atoms and oblong for threads.
_TENTS = {
    1: [(1, 1, 2), (1, 1, 4), (1, 1, 8), (1, 1, 16)],
    2: [(2, 1, 2), (4, 1, 4), (4, 1, 16), (2, 1, 8), (8, 1, 8), (8, 1, 2), (16, 1, 4)],
    3: [(2, 2, 2), (4, 4, 4)],
}
_SAMPLES_PER_BUMP = 16  # bounds the work. Real data has thousands of samples for each


@lru_cache
def _tents(dimensions: int) -> tuple[Offsets, list[int]]:
    """The tents, and how far the widest reaches along each axis."""
    tents = np.array(_TENTS[dimensions], np.int64)
    return tents, (2 * tents.max(axis=0) - 2).tolist()


def reach(dimensions: int) -> int:
    """How many slabs along z beyond its own a band needs."""
    return _tents(dimensions)[1][0]


def without_defects(noise: Floats, signs: Floats, dimensions: int, workspace: Workspace) -> Floats:
    """A copy of `noise`, (z, y, x), less its bumps. `signs` is ±1, or 0 at gaps."""
    tents, reaches = _tents(dimensions)
    depth, height, width = noise.shape
    box = depth, height + reaches[1], round_up(width + reaches[2], LANES)
    strides = np.array([box[1] * box[2], box[2], 1], np.int64)
    lead = round_up(int(strides @ reaches), LANES)
    places = lead + math.prod(box)
    flat, sums = workspace.array("work", (2, places + lead))
    flat.fill(0)
    inside = flat[lead:places].reshape(box)[:, :height, :width]
    np.multiply(noise, signs, out=inside)
    inside *= signs
    most = noise.size // _SAMPLES_PER_BUMP + LANES
    found, heights = (
        workspace.array("matches", (most, 2), np.int64),
        workspace.array("row", (most,)),
    )
    if count := find_bumps(flat, places, tents, strides, sums, found, heights):
        remove_bumps(flat, found[np.argsort(-heights[:count], kind="stable")], tents, strides)
    return inside
