"""Filling a plane's margins by linear prediction, which, unlike a mirror, keeps a wave's phase."""

import numpy as np

from fastrecov.denoising.pipeline.canvas import Canvas, Triple, round_up
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.extend import extend_lines
from fastrecov.kernels.lanes.vector import LANES, Floats, Offsets

# The most samples that a predictor is fitted to, and its most taps.
_IN_A_SIGNAL = 4096, 512
_IN_EACH_LINE = 48, 16


def extend(
    canvas: Canvas, plane: Floats, workspace: Workspace, margin: Triple | None = None
) -> None:
    """Fill the canvas's margin, or a narrower one.

    It goes along x, then y, then z, so that each axis also continues the margins before it.
    """
    margin = margin or canvas.margin
    for axis in (2, 1, 0):
        length, stride, count = canvas.shape[axis], canvas.strides[axis], margin[axis]
        if not count:
            continue
        most_known, most_taps = _IN_A_SIGNAL if canvas.dimensions == 1 else _IN_EACH_LINE
        lines, known = 1 if canvas.dimensions == 1 else LANES, min(length, most_known)
        order = min(most_taps, max(known // (4 * LANES) * LANES, min(known // 2, LANES)))
        starts = _line_starts(canvas, margin, axis, lines)
        work = workspace.array("work", (5, round_up((known + count) * lines, LANES) + 3 * LANES))
        for part in canvas.split(plane):
            extend_lines(part, starts, stride, length, known, count, order, work)


def copy_margins(
    canvas: Canvas, source: Floats, target: Floats, margin: Triple | None = None
) -> None:
    spans = list(zip(canvas.start, canvas.shape, margin or canvas.margin, strict=True))
    around = [slice(start - width, start + n + width) for start, n, width in spans]
    for axis, (start, n, width) in enumerate(spans):
        for side in (slice(start - width, start), slice(start + n, start + n + width)):
            box = (slice(None), *around[:axis], side, *around[axis + 1 :])
            canvas.box(target)[box] = canvas.box(source)[box]
        around[axis] = slice(start, start + n)


def _line_starts(canvas: Canvas, margin: Triple, axis: int, lines: int) -> Offsets:
    """The first sample of every line along `axis`, in groups. An item's last line fills up."""
    spans = [
        range(n) if other < axis else range(-m, n + m)
        for other, (n, m) in enumerate(zip(canvas.item, margin, strict=True))
    ]
    spans[axis] = range(1)
    starts = canvas.origin + canvas.offsets(*spans)
    starts = starts.take(np.arange(round_up(starts.size, lines)), mode="clip")
    items = np.arange(canvas.shape[1] // canvas.item[1]) * canvas.strides[1]
    return np.add.outer(items, starts).reshape(-1, lines)
