"""Runs of samples that are equal, or that lie on a straight line.

A run of n samples covers one of any places that are n apart, so only those places are looked at.
"""

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import kernel, subroutine

Values = NDArray[np.floating]
Mask = NDArray[np.bool_]


@kernel
def mark_equal_runs(lines: Values, shortest: int, marks: Mask) -> int:
    """Mark the runs along the middle axis of (outer, length, inner). Returns how many there are."""
    outer, length, inner = lines.shape
    count = 0
    for o in range(outer):
        for at in range(shortest - 2, length - 1, shortest - 1):
            for i in range(inner):
                value = lines[o, at, i]
                if lines[o, at + 1, i] != value or marks[o, at + 1, i]:
                    continue
                first, end = at, at + 2
                while first > 0 and lines[o, first - 1, i] == value:
                    first -= 1
                while end < length and lines[o, end, i] == value:
                    end += 1
                if end - first >= shortest:
                    count += 1
                    for k in range(first, end):
                        marks[o, k, i] = True
    return count


@kernel
def mark_equal_squares(planes: Values, side: int, marks: Mask) -> int:
    """The same for squares in axes 1 and 3 of (outer, rows, between, columns, inner)."""
    outer, rows, between, columns, inner = planes.shape
    count = 0
    for o in range(outer):
        for row in range(side - 1, rows, side):
            for b in range(between):
                for i in range(inner):
                    run = 1
                    for column in range(1, columns):
                        value = planes[o, row, b, column, i]
                        run = (run + 1) * (value == planes[o, row, b, column - 1, i]) or 1
                        if run >= side:
                            plane, marked = planes[o, :, b, :, i], marks[o, :, b, :, i]
                            count += _mark_strip(plane, row, column + 1, side, marked)
    return count


@subroutine
def _mark_strip(plane: Values, row: int, end: int, side: int, marks: Mask) -> int:
    """Grow the `side` equal samples that end at (row, end) up and down, by less than `side`."""
    value, top, bottom = plane[row, end - 1], row, row + 1
    while top > row - side + 1 and _all_equal(plane, top - 1, end - side, end, value):
        top -= 1
    last = min(row + side, plane.shape[0])
    while bottom < last and _all_equal(plane, bottom, end - side, end, value):
        bottom += 1
    if bottom - top < side:
        return 0
    for r in range(top, bottom):
        for c in range(end - side, end):
            marks[r, c] = True
    return 1


@subroutine
def _all_equal(plane: Values, row: int, first: int, end: int, value: float) -> bool:
    for column in range(first, end):  # noqa: SIM110
        if plane[row, column] != value:
            return False
    return True


@subroutine
def _bend(lines: Values, o: int, at: int, i: int) -> float:
    return abs((lines[o, at - 1, i] - lines[o, at, i]) + (lines[o, at + 1, i] - lines[o, at, i]))


@kernel
def mark_straight_runs(
    lines: Values, shortest: int, roundings: Values, roughness: float, beyond: int, marks: Mask
) -> int:
    """As `mark_equal_runs`, for sloping runs whose second differences are within rounding.

    The outer axis is shared evenly among the `roundings`. Most of the `beyond` second differences
    on a run's two sides must exceed `roughness` times that. Its two end samples are the
    measurements that it was drawn between, and are not marked.
    """
    outer, length, inner = lines.shape
    count, walked = 0, np.zeros(inner, np.int64)
    for o in range(outer):
        walked[:] = 0
        rounding = roundings[o * len(roundings) // outer]
        rough = roughness * rounding
        for at in range(shortest - 2, length - 1, shortest - 2):
            for i in range(inner):
                if not _bend(lines, o, at, i) <= rounding or at < walked[i]:
                    continue
                first, end = at, at + 1
                while first > 1 and _bend(lines, o, first - 1, i) <= rounding:
                    first -= 1
                while end < length - 1 and _bend(lines, o, end, i) <= rounding:
                    end += 1
                walked[i] = end
                if end - first + 2 < shortest or lines[o, first, i] == lines[o, end - 1, i]:
                    continue
                votes = 0
                for k in range(max(first - beyond, 1), first):
                    votes += 1 if _bend(lines, o, k, i) > rough else -1
                for k in range(end, min(end + beyond, length - 1)):
                    votes += 1 if _bend(lines, o, k, i) > rough else -1
                if votes > 0:
                    count += 1
                    for k in range(first, end):
                        marks[o, k, i] = True
    return count
