"""Continuing a stream's window past the samples that have arrived."""

import numpy as np

from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.extend import extend_lines
from fastrecov.kernels.lanes.vector import LANES, Floats

_KNOWN, _TAPS, _PREDICTED = 256, 32, 128
_ROW = _KNOWN + 2 * _PREDICTED
_STARTS = _PREDICTED + _ROW * np.arange(4).reshape(-1, 1)


def extend(planes: Floats, known: slice, workspace: Workspace) -> None:
    """Fill (runs, parts, samples) outside `known`.

    Its future starts as a linear prediction, which, unlike a mirror, keeps a wave's phase.
    """
    stop, rows = known.stop, planes.shape[0] * planes.shape[1]
    if stop - known.start >= _KNOWN:
        scratch = workspace.array("stream ends", (rows + 5, _ROW + 3 * LANES))
        lines = scratch.reshape(-1)[: rows * _ROW]
        parts = lines.reshape(*planes.shape[:2], _ROW)
        parts[..., _PREDICTED:-_PREDICTED] = planes[..., stop - _KNOWN : stop]
        extend_lines(lines, _STARTS[:rows], 1, _KNOWN, _KNOWN, _PREDICTED, _TAPS, scratch[rows:])
        planes[..., stop : stop + _PREDICTED] = parts[..., -_PREDICTED:]
        stop += _PREDICTED
    _mirror(planes, slice(known.start, stop))


def _mirror(planes: Floats, known: slice) -> None:
    """Fill the last axis outside `known` with its reflections."""
    first, stop, length = known.start, known.stop, planes.shape[-1]
    while first or stop < length:
        before, after = min(first, stop - first), min(length - stop, stop - first)
        if before:
            planes[..., first - before : first] = planes[..., first : first + before][..., ::-1]
        planes[..., stop : stop + after] = planes[..., stop - after : stop][..., ::-1]
        first, stop = first - before, stop + after
