"""A cheap look at where a tile is so regular that the matched filters would get no weight.

There the longest filter is the best so far, and the mix lies nearer to it than to the next.
"""

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.pipeline.buffers import PLAIN, Buffers
from fastrecov.denoising.pipeline.canvas import Triple, triple

_NEARER = 0.8  # in squared distance
_LOOKS = 4  # samples along each axis of a cell


def cell_of(patch: Triple) -> Triple:
    return triple(2 * side if side > 1 else 1 for side in patch)


def irregular_cells(buffers: Buffers, cell: Triple, rivals: tuple[int, int]) -> NDArray[np.bool_]:
    """For each cell of the strongest channel, judged with the cells that touch it.

    `rivals` are the slots of those two filters.
    """
    canvas, steps = buffers.canvas, [max(side // _LOOKS, 1) for side in cell]
    mix, longest, following = (
        canvas.tile(buffers.noise[0, slot, PLAIN])[:, :: steps[0], :: steps[1], :: steps[2]]
        for slot in (0, *rivals)
    )
    excess = (np.square(longest - mix) - _NEARER * np.square(following - mix)).sum(axis=0)
    for axis in (axis for axis in range(3) if cell[axis] > 1):
        lines = excess.swapaxes(0, axis)
        sums = np.zeros((-(-canvas.shape[axis] // cell[axis]) + 2, *lines.shape[1:]), np.float32)
        for look in range(looks := cell[axis] // steps[axis]):
            sums[1:][: len(lines[look::looks])] += lines[look::looks]
        excess = (sums[:-2] + sums[1:-1] + sums[2:]).swapaxes(0, axis)
    return excess > 0
