"""From a series to one image: align, average, measure the noise, and denoise."""

import math
import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import Argument, ArgumentError, is_whole
from fastrecov.denoising.drift.averaging import Series, Totals, average
from fastrecov.denoising.drift.finding import Drift, find_drift
from fastrecov.denoising.drift.mean_noise import noise_of_mean
from fastrecov.denoising.method import Denoising
from fastrecov.denoising.settings import Settings
from fastrecov.engine.arrays import check_output
from fastrecov.engine.casting import store
from fastrecov.engine.layout import MAX_AXES, Layout, find_layout
from fastrecov.engine.progress import Progress, tracking
from fastrecov.engine.run import Engine, Result
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.tiles import Box, Shape, relative

Array = NDArray[Any]
Allocate = Callable[[Shape, np.dtype[Any]], Any]

_IN_MEMORY_BYTES = 1 << 28
_LISTED = 8  # frames that a warning names
_AXIS, _CHANNEL_AXIS = Argument("axis"), Argument("channel_axis")


class Arrangement(NamedTuple):
    axis: int  # of the frames
    layout: Layout  # of one frame


class Combined(NamedTuple):
    drift: Drift
    spikes: int  # samples that were left out
    warnings: list[str]
    mean: Any  # of the aligned frames
    method: Denoising  # that denoised it
    done: Result


def arrange(shape: Shape, axis: Any, channel_axis: Any) -> Arrangement:
    """What the axes of a series are, or an error that says why it is none."""
    if not is_whole(axis):
        raise TypeError(f"axis must be the number or the name of an axis, not {axis!r}")
    if not -len(shape) <= axis < len(shape):
        raise ArgumentError(
            f"{{}} is none of the axes of frames of shape {shape}", Argument("axis", axis)
        )
    axis = int(axis) % len(shape)
    frame = shape[:axis] + shape[axis + 1 :]
    if channel_axis not in (None, "auto"):
        listed = channel_axis if isinstance(channel_axis, tuple) else (channel_axis,)
        if len(listed) != 1 or not (is_whole(listed[0]) and -len(shape) <= listed[0] < len(shape)):
            named = Argument("channel_axis", channel_axis)
            raise ArgumentError(f"{{}} is not one axis of frames of shape {shape}", named)
        if (channel_axis := listed[0] % len(shape)) == axis:
            raise ArgumentError("{} and {} name the same axis: change one", _CHANNEL_AXIS, _AXIS)
        channel_axis -= channel_axis > axis
    if channel_axis == "auto":
        channel_axis = _guessed_channels(frame)
    if (count := len(frame) - (channel_axis is not None)) < 2:
        raise ArgumentError(
            f"an array of shape {shape} is a single frame, and it takes at least two: stack them "
            "along {}. A series of signals needs the shape (frames, 1, samples)",
            _AXIS,
        )
    if shape[axis] < 2 or 0 in frame:
        found = "a single frame" if shape[axis] == 1 and 0 not in frame else "no samples"
        raise ArgumentError(
            f"an array of shape {shape} has {found} along {{}}, and it takes at least two frames: "
            "check the axis, or use denoise",
            Argument("axis", axis),
        )
    if count > MAX_AXES:
        raise ArgumentError(
            f"a frame has shape {frame}, and can have at most three axes beside its {{}}: "
            "combine one series at a time",
            _CHANNEL_AXIS,
        )
    layout = find_layout(frame, channel_axis, None)
    if not layout.filtered_axes:
        raise ValueError(f"a frame of shape {frame} is a single pixel: take the frames' mean")
    return Arrangement(axis, layout)


def _guessed_channels(frame: Shape) -> int | None:
    """As `denoise` does."""
    if not 2 <= len(frame) <= MAX_AXES + 1:
        return None
    ends = (len(frame) - 1, 0)
    return next((a for a in ends if 2 <= frame[a] <= 4 and frame[a] < sorted(frame)[1]), None)


def _scratch(shape: Shape, dtype: np.dtype[Any]) -> Any:
    if (size := math.prod(shape) * dtype.itemsize) <= _IN_MEMORY_BYTES:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        if hasattr(os, "posix_fallocate"):  # a full disk is then an error, and not a crash
            os.posix_fallocate(file.fileno(), 0, size)
        return np.memmap(file, dtype, "w+", shape=shape)


def combine_into(
    frames: Any,
    arrangement: Arrangement,
    settings: Settings,
    outputs: Mapping[str, Any],
    workers: int,
    progress: Progress = False,
    allocate: Allocate = _scratch,
) -> Combined:
    """Fill `outputs["out"]`, and `outputs["error"]` if the settings ask for it.

    The settings describe the noise of one frame. `allocate` gives arrays of a frame's shape.
    """
    axis, layout = arrangement
    along, channel = layout.filtered_axes, next(iter(layout.channel_axes), None)
    series = Series(frames, axis, along, np.zeros((frames.shape[axis], len(along))))
    settings = replace(settings, channel_axis=channel, axes=along)
    mean, noise = (allocate(layout.shape, series.dtype) for _ in range(2))
    for name, dtype in settings.method(mean).outputs.items():  # any refusal comes before the work
        check_output(outputs[name], name, dtype, mean)

    size = math.prod(frames.shape)
    with tracking(progress, size) as advance, Engine(workers) as engine:
        drift = find_drift(frames, axis, tuple(a + (a >= axis) for a in along))
        series = replace(series, shifts=drift.shifts)
        with Scheduler(workers) as scheduler:
            totals = average(series, mean, noise, scheduler, lambda s: advance(int(s * size / 2)))
        model = noise_of_mean(settings, series, totals, mean, noise)
        settings = replace(settings, sigma=None, noise=model)
        method = settings.method(mean)
        scratch = {"out": noise}
        if settings.return_error:
            scratch["error"] = allocate(layout.shape, method.outputs["error"])

        def report(done: int, total: int) -> None:
            advance((size + size * done // total) // 2)

        done = engine.run(method, mean, scratch, report, separate=True)
        _deliver(series, drift, scratch, outputs)
    return Combined(drift, totals.spikes, _warnings(drift, totals), mean, method, done)


def _deliver(
    series: Series, drift: Drift, results: Mapping[str, Any], outputs: Mapping[str, Any]
) -> None:
    """The error also gets that of the first frame's position, by which the whole image is off."""
    halo = tuple(int(axis in series.along) for axis in range(len(series.shape)))
    variances, directions = np.linalg.eigh(drift.covariance)
    for tile in replace(series.blocks(), halo=halo):
        window, core = np.asarray(results["out"][tile.window]), relative(tile.core, tile.window)
        _write(window[core], outputs["out"], tile.core)
        if "error" in results:
            error = results["error"][tile.core]
            slopes = np.nan_to_num([np.gradient(window, axis=a)[core] for a in series.along])
            for variance, direction in zip(variances.clip(0), directions.T, strict=True):
                slope = np.einsum("a,a...->...", direction, slopes)
                error = np.hypot(error, math.sqrt(variance) * abs(slope))
            _write(error, outputs["error"], tile.core)


def _write(values: Array, target: Any, box: Box) -> None:
    store(values, converted := np.empty(values.shape, target.dtype))
    target[box] = converted


def _warnings(drift: Drift, totals: Totals) -> list[str]:
    failed, count = np.flatnonzero(~drift.aligned), len(drift.aligned)
    if not totals.differs:
        return ["the frames are all alike, noise included, so their noise cannot be measured"]
    if len(failed) == count:
        return [
            f"the {count} frames could not be aligned, and were averaged as they are: they show "
            "no common scene, or too faint a one"
        ]
    if not len(failed):
        return []
    numbers = ", ".join(map(str, failed[:_LISTED])) + ", ..." * (len(failed) > _LISTED)
    return [
        f"{len(failed)} of {count} frames could not be aligned, and went into the mean unmoved "
        f"({numbers}, counting from 0): look at them, and leave them out if they are spoiled"
    ]
