"""Smoothing a box of samples by the taps 1/4, 1/2, 1/4, and keeping all or every other one.

A box lies in a flat plane. Its rows start at `LEAD` and every `row_stride` after, and each has its
mirror image for one sample beyond both ends. Along z and y the mirror is in the offsets instead.
"""

from typing import Any

from fastrecov.kernels.compiler.jit import lane_subroutine
from fastrecov.kernels.lanes.emitter import Emitter, operation
from fastrecov.kernels.lanes.vector import LANES, Floats, Lanes, Offsets, load, store

LEAD = LANES
SKIP, SMOOTH, HALVE = 0, 1, 2  # what a step does along an axis. To halve is to smooth as well


@operation()
def _even_lanes(emit: Emitter, low: Any, high: Any) -> Any:
    return emit.shuffle(low, high, range(0, 2 * LANES, 2))


@lane_subroutine
def row_stride(width: int) -> int:
    return (width + 1 + LANES) // LANES * LANES


@lane_subroutine
def neighbours(index: int, length: int, stride: int) -> tuple[int, int]:
    """The offsets to the samples before and after. Both are 0 along an axis of one sample."""
    stride *= length > 1
    return -stride if index else stride, stride if index + 1 < length else -stride


@lane_subroutine
def mirror_row(plane: Floats, row: int, width: int) -> None:
    plane[row - 1], plane[row + width] = plane[row + 1], plane[row + width - 2]


@lane_subroutine
def _taps(plane: Floats, at: int, before: int, after: int) -> Lanes:
    return 0.25 * (load(plane, at + before) + load(plane, at + after)) + 0.5 * load(plane, at)


@lane_subroutine
def smooth_box(source: Floats, shape: Offsets, moves: Offsets, line: Floats, to: Floats) -> None:
    """Make one of the `moves` along each axis of a box of this `shape`. `line` is scratch."""
    depth, height, width = shape[0], shape[1], shape[2]
    stride, new_width = row_stride(width), (width + 1) // 2 if moves[2] == HALVE else width
    z_stride, y_stride = stride * height * (moves[0] != SKIP), stride * (moves[1] != SKIP)
    right, target = 1 * (moves[2] != SKIP), LEAD
    for z in range(0, depth, max(moves[0], 1)):
        front, back = neighbours(z, depth, z_stride)
        for y in range(0, height, max(moves[1], 1)):
            above, below = neighbours(y, height, y_stride)
            rows, row = source, LEAD + (z * height + y) * stride
            if above or front:
                for x in range(0, width, LANES):
                    value = _taps(source, row + x, front, back)
                    if above:
                        around = _taps(source, row + x + above, front, back)
                        around += _taps(source, row + x + below, front, back)
                        value = 0.5 * value + 0.25 * around
                    store(line, LEAD + x, value)
                rows, row = line, LEAD
                mirror_row(rows, row, width)
            if moves[2] == HALVE:
                for x in range(0, new_width, LANES):
                    low = _taps(rows, row + 2 * x, -right, right)
                    high = _taps(rows, row + 2 * x + LANES, -right, right)
                    store(to, target + x, _even_lanes(low, high))
            else:
                for x in range(0, width, LANES):
                    store(to, target + x, _taps(rows, row + x, -right, right))
            mirror_row(to, target, new_width)
            target += row_stride(new_width)
