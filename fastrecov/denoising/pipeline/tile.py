"""Denoising one tile: the way into the pipeline."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.pipeline.buffers import Buffers, Phases
from fastrecov.denoising.pipeline.canvas import Triple, triple
from fastrecov.denoising.pipeline.channels import principal_axes, rotate
from fastrecov.denoising.pipeline.efforts import stages_for
from fastrecov.denoising.pipeline.error_map import write_variance
from fastrecov.denoising.pipeline.geometry import JOINT_CHANNELS, as_zyx, axis_order
from fastrecov.denoising.pipeline.missing import fill_gaps
from fastrecov.denoising.pipeline.stages import Mask, all_phases, canvas_for, slots_for
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.tiles import Shape
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.lanes.vector import Floats, Offsets


def denoise_tile(
    y: NDArray[Any],
    *,
    start: Shape,
    core: tuple[slice, ...],
    effort: str,
    scheduler: Scheduler,
    workspace: Workspace,
    report: Callable[[float], object] | None = None,
    error: Floats | None = None,
) -> NDArray[Any]:
    """Overwrite a tile with its noise, and return the `core` of that.

    `y` is (channels, 1 to 3 axes of at least 2), float32 or complex64, in units of σ, with NaN
    where a sample is missing. It lies at `start` in its item. A missing sample counts as 0, so the
    estimate there is the negative of its noise.

    `error`, contiguous and of the same shape, gets each sample's root-mean-square error in units
    of σ. For complex data that is the error's modulus.
    """
    tile = _as_planes(y)
    gaps = _fill_all_gaps(tile, scheduler, workspace)
    guesses = {channel: tile[channel][:, gap] for channel, gap in gaps.items()}
    missing = np.logical_and.reduce(list(gaps.values())) if len(gaps) == len(tile) else None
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
        if error is not None:
            variances = enumerate(_as_planes(error)[first : first + JOINT_CHANNELS, 0])
            phases.append([partial(write_variance, buffers, *each) for each in variances])
    _run(phases, scheduler, report)
    if rotation is not None:
        rotate(y, rotation.T.conj(), scheduler)
    for channel, gap in gaps.items():
        tile[channel][:, gap] -= guesses[channel]
    if error is not None:
        if rotation is not None:
            rotate(error, np.abs(rotation.T) ** 2, scheduler)
        for channel, gap in gaps.items():
            _as_planes(error)[channel, 0][gap] += tile.shape[1]
        np.sqrt(error, out=error)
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


def _fill_all_gaps(tile: Floats, scheduler: Scheduler, workspace: Workspace) -> dict[int, Mask]:
    """Returns where the gaps were, for each channel that had any."""
    gaps = {c: np.isnan(samples[0]) for c, samples in enumerate(tile) if np.isnan(samples.min())}
    for channel, gap in gaps.items():
        fill_gaps(tile[channel], gap, scheduler, workspace)
    return gaps


def _row_keys(shape: Triple, start: Triple, parts: int) -> Offsets:
    """Numbers that follow from a row's place in the item, so overlapping tiles share a probe."""
    part, z, y = np.ogrid[:parts, start[0] : start[0] + shape[0], start[1] : start[1] + shape[1]]
    return ((part << 62) + (z << 42) + (y << 24) + start[2]).astype(np.int64)
