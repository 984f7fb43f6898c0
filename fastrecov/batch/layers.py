"""Handing one array of a file to the denoiser: with the file's axes, and without its alpha."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastrecov.batch.views import Avoiding, Leading, Masked
from fastrecov.engine.casting import store
from fastrecov.files.document import Layer, Options

_COPIED_SAMPLES = 1 << 22
# Letters of axes, as tifffile has them: those that say nothing, and tiles, regions and positions.
_UNNAMED, _APART = "IQ", "MRP"


def with_own_axes(layer: Layer, settings: Any) -> Any:
    """`settings`, with the file's own axes wherever the user named none."""
    letters = layer.axes or ""
    if "X" not in letters:
        return settings
    chosen = {axis % len(letters) for axis in settings.axes or ()}
    channel = settings.channel_axis
    if channel == "auto":
        own = [letters.index(letter) for letter in "SC" if letter in letters]
        channel = next((axis for axis in own if axis not in chosen), None)
    named = channel if isinstance(channel, tuple) else (channel,)
    taken = {axis % len(letters) for axis in named if isinstance(axis, int)}
    space = tuple(n for n, letter in enumerate(letters) if letter in "XYZ" and n not in taken)
    if space and not settings.axes and hasattr(settings, "series_axes"):
        series = (axis for axis in _series_axes(layer) if axis not in taken)
        settings = replace(settings, series_axes=tuple(series))
    return replace(settings, channel_axis=channel, axes=settings.axes or space or None)


def _series_axes(layer: Layer) -> list[int]:
    """Those along which the file shows one specimen: in time, in a scan, or as a fourth axis."""
    letters, shape = str(layer.axes), layer.data.shape
    long = [n for n, letter in enumerate(letters) if letter not in "CS" and shape[n] > 1]
    is_one_specimen = layer.navigates or len(long) > 3
    unnamed = "" if is_one_specimen else _UNNAMED
    return [n for n in long if letters[n] not in "XYZ" + unnamed + _APART]


def is_unnamed(layer: Layer, axis: int) -> bool:
    """Whether the file leaves open what lies along this axis."""
    return bool(layer.axes) and str(layer.axes)[axis] in _UNNAMED


def _marks(layer: Layer, options: Options) -> tuple[float, ...]:
    """The values that stand for no measurement."""
    missing = layer.missing if options.missing is None else options.missing
    return layer.reserved if missing is None or math.isnan(missing) else (*layer.reserved, missing)


def noisy_samples(layer: Layer, options: Options) -> Any:
    """What there is to denoise: no alpha, and gaps and annotations masked."""
    samples, marks = without_alpha(layer.data, layer), _marks(layer, options)
    return Masked(samples, marks) if marks else samples


def target(layer: Layer, result: Any, options: Options) -> Any:
    """The part of `result` that those samples go to."""
    out, marks = without_alpha(result, layer), _marks(layer, options)
    return Avoiding(out, marks, without_alpha(layer.data, layer)) if marks else out


def without_alpha(array: Any, layer: Layer) -> Any:
    """A view of the layer's data, or of its result."""
    if not layer.alpha:
        return array
    shape = list(array.shape)
    shape[str(layer.axes).index("S")] -= layer.alpha
    if isinstance(array, np.ndarray):
        return array[tuple(map(slice, shape))]
    return Leading(array, tuple(shape))


def copy_alpha(layer: Layer, result: Any) -> None:
    if not layer.alpha:
        return
    letters, shape = str(layer.axes), layer.data.shape
    rows = letters.index("Y")
    step = max(1, _COPIED_SAMPLES * shape[rows] // math.prod(shape))
    box = [slice(-layer.alpha if letter == "S" else None, None) for letter in letters]
    for start in range(0, shape[rows], step):
        box[rows] = slice(start, start + step)
        alpha = layer.data[tuple(box)]
        converted = alpha if alpha.dtype == result.dtype else np.empty(alpha.shape, result.dtype)
        if converted is not alpha:
            store(alpha.astype(np.float64), converted)
        result[tuple(box)] = converted
