"""Sums over boxes in many slices at once, to screen them for features."""

from fastrecov.kernels.compiler.jit import kernel
from fastrecov.kernels.lanes.vector import Floats


@kernel
def sum_boxes(values: Floats, halved: Floats, peaks: Floats, powers: Floats) -> None:
    """Sum each box of 2 by 2 in (rows, columns, slices), or of 2 where an axis has only 1.

    `peaks` gets each slice's largest modulus. Every other box along each axis goes to `halved`,
    and its square is added to `powers`.
    """
    down, right = min(values.shape[0] - 1, 1), min(values.shape[1] - 1, 1)
    share = values.dtype.type(1 if down and right else 0.5)  # or each sample is read twice
    for row in range(values.shape[0] - down):
        for column in range(values.shape[1] - right):
            a, b = values[row, column], values[row, column + right]
            c, d = values[row + down, column], values[row + down, column + right]
            for n in range(peaks.size):
                size = abs(a[n] + b[n] + c[n] + d[n]) * share
                peaks[n] = size if size > peaks[n] else peaks[n]
            if row % 2 == 0 and column % 2 == 0:
                target = halved[row // 2, column // 2]
                for n in range(peaks.size):
                    total = (a[n] + b[n] + c[n] + d[n]) * share
                    target[n] = total
                    powers[n] += total * total
