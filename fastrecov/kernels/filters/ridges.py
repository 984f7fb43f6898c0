"""The quick look for artefacts: samples that stand on a ridge up to three samples wide."""

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import as_int64, lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.vector import Floats, Offsets

Bytes = NDArray[np.uint8]

_FAR = 3
_LEAST = np.float32(5)  # deviations: an outlier of 6 has that much over its neighbours 4 times in 5


@lane_subroutine
def _is_ridge(
    far_left: float, left: float, value: float, right: float, far_right: float, inside: bool
) -> bool:
    """On a smooth crest the bend is 2/9 of the height. At an edge the sides differ by twice it.

    Near a border, where both sides are the same samples, any slope would pass for a wide ridge.
    """
    height = abs(value - np.float32(0.5) * (far_left + far_right))
    bend = abs(value - left + (value - right))
    level = abs(far_left - far_right) < np.float32(1.5) * height
    lone = (abs(left - right) < np.float32(0.6) * bend) & (bend > np.float32(1.4) * height)
    return bool((height > _LEAST) & (bend > np.float32(0.6) * height) & (level & inside | lone))


@lane_subroutine
def _beside(at: int, step: int, length: int) -> int:
    """The index `step` away. At a border it is the one as far on the other side, or the last."""
    if 0 <= at + step < length:
        return at + step
    return at - step if 0 <= at - step < length else (length - 1) * (2 * at < length)


@lane_subroutine
def _vote(
    a: Floats, b: Floats, row: Floats, c: Floats, d: Floats, votes: Bytes, inside: bool
) -> None:
    for x in range(len(votes)):
        votes[x] += np.uint8(_is_ridge(a[x], b[x], row[x], c[x], d[x], inside))


@lane_kernel
def mark_ridges(items: Floats, needed: int, flags: Bytes, counts: Offsets) -> None:
    """Write 1 in `flags`, which starts as 0, where (items, z, y, x) is a ridge on `needed` axes."""
    _, depth, height, width = items.shape
    far, near = as_int64(_FAR), as_int64(1)
    for item in range(len(items)):
        values, count = items[item], 0
        for z in range(depth):
            for y in range(height):
                row, votes = values[z, y], flags[item, z, y]
                _vote(
                    row,
                    row[far - 1 :],
                    row[far:],
                    row[far + 1 :],
                    row[2 * far :],
                    votes[far:-far],
                    width > 0,
                )
                x = 0
                while x < width and width > 2:
                    a, b = row[_beside(x, -far, width)], row[_beside(x, -near, width)]
                    c, d = row[_beside(x, near, width)], row[_beside(x, far, width)]
                    votes[x] += _is_ridge(a, b, row[x], c, d, bool(far <= x < width - far))
                    x = width - far if x == far - 1 and width > 2 * far else x + 1
                if height > 2:
                    p, q = _beside(y, -far, height), _beside(y, -near, height)
                    r, s = _beside(y, near, height), _beside(y, far, height)
                    _vote(
                        values[z, p],
                        values[z, q],
                        row,
                        values[z, r],
                        values[z, s],
                        votes,
                        p < y < s,
                    )
                if depth > 2:
                    p, q = _beside(z, -far, depth), _beside(z, -near, depth)
                    r, s = _beside(z, near, depth), _beside(z, far, depth)
                    _vote(
                        values[p, y],
                        values[q, y],
                        row,
                        values[r, y],
                        values[s, y],
                        votes,
                        p < z < s,
                    )
                for x in range(width):
                    votes[x] = votes[x] >= needed
                    count += votes[x]
        counts[item] = count
