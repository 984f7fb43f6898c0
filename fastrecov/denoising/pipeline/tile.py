"""Estimating the noise in one tile: the way into the pipeline."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.pipeline.buffers import Buffers, Phases
from fastrecov.denoising.pipeline.canvas import Triple, triple
from fastrecov.denoising.pipeline.channels import principal_axes, rotate
from fastrecov.denoising.pipeline.efforts import stages_for
from fastrecov.denoising.pipeline.geometry import JOINT_CHANNELS, as_zyx, axis_order
from fastrecov.denoising.pipeline.missing import fill_gaps
from fastrecov.denoising.pipeline.stages import Mask, all_phases, canvas_for, slots_for
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.tiles import Shape
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.lanes.vector import Floats, Offsets


def estimate_noise(
    y: NDArray[Any],
    *,
    start: Shape,
    core: tuple[slice, ...],
    effort: str,
    scheduler: Scheduler,
    workspace: Workspace,
    report: Callable[[float], object] | None = None,
) -> NDArray[Any]:
    """Overwrite a tile with its noise, and return the `core` of that.

    `y` is (channels, 1 to 3 axes of at least 2), float32 or complex64, in units of σ, with NaN
    where a sample is missing. It lies at `start` in its item.
    """
    tile = _as_planes(y)
    missing = _fill_all_gaps(tile, scheduler, workspace)
    rotation = principal_axes(y) if len(y) > 1 else None
    if rotation is not None:
        rotate(y, rotation, scheduler)
    zyx = triple(tile.shape[2:])
    stages = stages_for(effort, zyx)
    canvas = canvas_for(stages, zyx, tile.shape[1])
    keys = _row_keys(zyx, as_zyx(y.shape[1:], 0, start), canvas.parts)
    phases: Phases = []
    for first in range(0, len(tile), JOINT_CHANNELS):  # strongest first, all in the same planes
        joint = tile[first : first + JOINT_CHANNELS]
        buffers = Buffers.allocate(canvas, len(joint), slots_for(stages), workspace)
        phases += all_phases(buffers, stages, joint, keys, missing)
    _run(phases, scheduler, report)
    if rotation is not None:
        rotate(y, rotation.T.conj(), scheduler)
    return y[:, *core]


def _run(phases: Phases, scheduler: Scheduler, report: Callable[[float], object] | None) -> None:
    before, total = 0, sum(map(len, phases))

    def on_done(done: int) -> None:
        if report:
            report((before + done) / total)

    for tasks in filter(None, phases):
        scheduler.run(tasks, on_done)
        before += len(tasks)


def _as_planes(y: NDArray[Any]) -> Floats:
    """A view (channels, parts, z, y, x)."""
    parts = y[..., None].view(np.float32)
    ordered = parts.transpose(0, y.ndim, *(1 + axis for axis in axis_order(y.shape[1:])))
    return np.expand_dims(ordered, tuple(range(y.ndim, 4)))


def _fill_all_gaps(tile: Floats, scheduler: Scheduler, workspace: Workspace) -> Mask | None:
    """Returns where every channel was missing, if there is such a place."""
    gappy = [samples for samples in tile if np.isnan(samples.min())]
    everywhere = np.full(tile.shape[2:], True) if len(gappy) == len(tile) else None
    for samples in gappy:
        missing = np.isnan(samples[0])
        fill_gaps(samples, missing, scheduler, workspace)
        if everywhere is not None:
            everywhere &= missing
    return everywhere


def _row_keys(shape: Triple, start: Triple, parts: int) -> Offsets:
    """Numbers that follow from a row's place in the item, so overlapping tiles share a probe."""
    part, z, y = np.ogrid[:parts, start[0] : start[0] + shape[0], start[1] : start[1] + shape[1]]
    return ((part << 62) + (z << 42) + (y << 24) + start[2]).astype(np.int64)
