"""Estimating the noise in one tile, and how large a tile may be. See docs/denoising.md."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.blocks.scheduler import Scheduler
from fastrecov.blocks.workspace import Workspace
from fastrecov.denoising.canvas import Triple, round_up, triple
from fastrecov.denoising.channels import principal_axes, rotate
from fastrecov.denoising.efforts import stages_for
from fastrecov.denoising.gaps import fill_gaps
from fastrecov.denoising.scene import Phases, Scene
from fastrecov.denoising.stages import Mask, all_phases, canvas_for, slots_for
from fastrecov.kernels.lanes import Floats, Offsets

Shape = tuple[int, ...]

_TILE_BYTES = 400 << 20
_COPIES_OF_TILE = 5  # outside the scene: the scaled tile, and those being read and written
_JOINT_CHANNELS = 3  # filtered with one set of matches
_WIDE_ENOUGH = 64
# By number of dimensions. Beyond this much of its neighbours, a tile's error no longer falls.
# Tiles are cut at multiples of it, so the blocks of neighbouring tiles mostly line up.
_HALO = {1: 16384, 2: 64, 3: 8}


@lru_cache(maxsize=64)
def tile_geometry(
    shape: Shape, channels: int, is_complex: bool, effort: str
) -> tuple[Shape, Shape]:
    """The core and halo, along each axis, of the largest near-equal tiles that fit in memory.

    An item that fits whole gets a core as many times longer as it fits.
    """
    halo = _HALO[len(shape)]

    def needs(core: list[int]) -> int:
        window = [min(n, c + 2 * halo) for n, c in zip(shape, core, strict=True)]
        return _bytes_needed(tuple(window), channels, 1 + is_complex, effort)

    core, counts = list(shape), [1] * len(shape)
    if math.prod(shape) < _TILE_BYTES and (copies := _TILE_BYTES // needs(core)):
        return (shape[0] * copies, *shape[1:]), (0,) * len(shape)
    while max(core) > halo and needs(core) > _TILE_BYTES:
        axis = core.index(max(core))
        counts[axis] += 1 + counts[axis] // 16
        core[axis] = round_up(-(-shape[axis] // counts[axis]), halo)
    return tuple(core), (halo,) * len(shape)


def _bytes_needed(shape: Shape, channels: int, parts: int, effort: str) -> int:
    zyx = _as_zyx(shape, 1)
    stages = stages_for(effort, zyx)
    planes = Scene.count_planes(min(channels, _JOINT_CHANNELS), slots_for(stages))
    copies = _COPIES_OF_TILE * channels * parts * math.prod(shape)
    return 4 * (planes * canvas_for(stages, zyx, parts).size + copies)


def estimate_noise(
    y: NDArray[Any],
    *,
    shape: Shape,
    start: Shape,
    core: tuple[slice, ...],
    effort: str,
    scheduler: Scheduler,
    workspace: Workspace,
    report: Callable[[float], object] | None = None,
) -> NDArray[Any]:
    """Overwrite a tile with its noise, and return the `core` of that.

    `y` is (channels, 1 to 3 axes of at least 2), float32 or complex64, in units of σ, with NaN
    where a sample is missing. It lies at `start` in an item of `shape`.
    """
    tile = _as_planes(y)
    missing = _fill_all_gaps(tile, scheduler, workspace)
    rotation = principal_axes(y) if len(y) > 1 else None
    if rotation is not None:
        rotate(y, rotation, scheduler)
    zyx = triple(tile.shape[2:])
    stages = stages_for(effort, zyx)
    canvas = canvas_for(stages, zyx, tile.shape[1])
    keys = _row_keys(zyx, _as_zyx(y.shape[1:], 0, start), canvas.parts)
    phases: Phases = []
    for first in range(0, len(tile), _JOINT_CHANNELS):  # strongest first, all in the same planes
        joint = tile[first : first + _JOINT_CHANNELS]
        scene = Scene.allocate(canvas, len(joint), slots_for(stages), workspace)
        phases += all_phases(scene, stages, joint, keys, missing)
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


def _axis_order(shape: Shape) -> list[int]:
    """Which axes serve as z, y and x. Vectors run along x and blocks share work along z."""
    x = len(shape) - 1 if shape[-1] >= min(_WIDE_ENOUGH, max(shape)) else shape.index(max(shape))
    return [*sorted((axis for axis in range(len(shape)) if axis != x), key=lambda a: -shape[a]), x]


def _as_zyx(shape: Shape, filler: int, values: Shape | None = None) -> Triple:
    *others, x = ((values or shape)[axis] for axis in _axis_order(shape))
    return triple([*others, *[filler] * (2 - len(others)), x])


def _as_planes(y: NDArray[Any]) -> Floats:
    """A view (channels, parts, z, y, x)."""
    parts = y[..., None].view(np.float32)
    ordered = parts.transpose(0, y.ndim, *(1 + axis for axis in _axis_order(y.shape[1:])))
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
