"""Stretching a membrane over gaps: each missing sample is the mean of its neighbours."""

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import kernel
from fastrecov.kernels.lanes.vector import Floats, Offsets

Mask = NDArray[np.bool_]


@kernel
def halve(values: Floats, gaps: Mask, means: Floats, empty: Mask) -> None:
    """The means of what is present in cells of 2 × 2 × 2, and the cells where nothing is."""
    depth, height, width = values.shape
    for z in range(means.shape[0]):
        for y in range(means.shape[1]):
            for x in range(means.shape[2]):
                total, count = 0.0, 0
                for k in range(2 * z, min(2 * z + 2, depth)):
                    for j in range(2 * y, min(2 * y + 2, height)):
                        for i in range(2 * x, min(2 * x + 2, width)):
                            if not gaps[k, j, i]:
                                total, count = total + values[k, j, i], count + 1
                means[z, y, x], empty[z, y, x] = total / max(count, 1), count == 0


@kernel
def relax(values: Floats, places: Offsets, sweeps: int) -> None:
    """Gauss-Seidel sweeps over `places`, (count, 3), forwards and backwards in turn."""
    depth, height, width = values.shape
    for sweep in range(sweeps):
        for number in range(len(places)):
            row = len(places) - 1 - number if sweep % 2 else number
            z, y, x = places[row, 0], places[row, 1], places[row, 2]
            total, count = 0.0, 0
            for step in (-1, 1):
                if 0 <= z + step < depth:
                    total, count = total + values[z + step, y, x], count + 1
                if 0 <= y + step < height:
                    total, count = total + values[z, y + step, x], count + 1
                if 0 <= x + step < width:
                    total, count = total + values[z, y, x + step], count + 1
            values[z, y, x] = total / max(count, 1)
