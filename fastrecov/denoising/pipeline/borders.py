"""Filling a plane's margins by linear prediction, which, unlike a mirror, keeps a wave's phase."""

import numpy as np

from fastrecov.denoising.pipeline.canvas import Canvas, round_up
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.extend import extend_lines
from fastrecov.kernels.lanes.vector import LANES, Floats, Offsets

# The most samples that a predictor is fitted to, and its most taps.
_IN_A_SIGNAL = 4096, 512
_IN_EACH_LINE = 96, 16


def extend(canvas: Canvas, plane: Floats, workspace: Workspace) -> None:
    """Extend along x, then y, then z, so that each axis also continues the margins before it."""
    for axis in (2, 1, 0):
        length, stride, count = canvas.shape[axis], canvas.strides[axis], canvas.margin[axis]
        if not count:
            continue
        if canvas.dimensions == 1 and length >= 4 * LANES:
            lines, known = 1, min(length, _IN_A_SIGNAL[0])
            order = min(_IN_A_SIGNAL[1], known // (4 * LANES) * LANES)
        else:
            lines, known = LANES, min(length, _IN_EACH_LINE[0])
            order = min(_IN_EACH_LINE[1], known // 2)
        firsts = _line_starts(canvas, axis, lines)
        work = workspace.array("work", (5, round_up((known + count) * lines, LANES) + 3 * LANES))
        for part in canvas.split(plane):
            extend_lines(part, firsts, -stride, known, count, order, work)
            extend_lines(part, firsts + (length - 1) * stride, stride, known, count, order, work)


def copy_margins(canvas: Canvas, source: Floats, target: Floats) -> None:
    for axis, (start, length) in enumerate(zip(canvas.start, canvas.shape, strict=True)):
        for side in (slice(start), slice(start + length, None)):
            margin = (*[slice(None)] * (axis + 1), side)
            canvas.box(target)[margin] = canvas.box(source)[margin]


def _line_starts(canvas: Canvas, axis: int, lines: int) -> Offsets:
    """The first sample of every line along `axis`, in groups. The last line fills up its group."""
    spans = [
        range(n) if other < axis else range(-m, n + m)
        for other, (n, m) in enumerate(zip(canvas.shape, canvas.margin, strict=True))
    ]
    spans[axis] = range(1)
    starts = canvas.origin + canvas.offsets(*spans)
    return starts.take(np.arange(round_up(starts.size, lines)), mode="clip").reshape(-1, lines)
