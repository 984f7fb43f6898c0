"""Handing one array of a file to the denoiser: with the file's axes, and without its alpha."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastrecov.denoising.runner import Settings
from fastrecov.denoising.units import store
from fastrecov.files.document import Layer

_COPIED_SAMPLES = 1 << 22


def settings_for(layer: Layer, settings: Settings) -> Settings:
    """`settings`, with the file's own axes wherever the user named none."""
    letters = layer.axes or ""
    if "X" not in letters:
        return settings
    chosen = {axis % len(letters) for axis in settings.axes or ()}
    channel = settings.channel_axis
    if channel == "auto":
        own = [letters.index(letter) for letter in "SC" if letter in letters]
        channel = next((axis for axis in own if axis not in chosen), None)
    taken = channel % len(letters) if isinstance(channel, int) else None
    space = tuple(n for n, letter in enumerate(letters) if letter in "XYZ" and n != taken)
    return replace(settings, channel_axis=channel, axes=settings.axes or space or None)


class _Leading:
    """The start of one axis of a stored array. The denoiser's slices always have both bounds."""

    def __init__(self, array: Any, shape: tuple[int, ...]) -> None:
        self._array, self.shape, self.dtype = array, shape, array.dtype

    def __getitem__(self, box: tuple[slice, ...]) -> Any:
        return self._array[box]

    def __setitem__(self, box: tuple[slice, ...], samples: Any) -> None:
        self._array[box] = samples


def without_alpha(array: Any, layer: Layer) -> Any:
    """A view of the layer's data, or of its result."""
    if not layer.alpha:
        return array
    shape = list(array.shape)
    shape[str(layer.axes).index("S")] -= layer.alpha
    if isinstance(array, np.ndarray):
        return array[tuple(map(slice, shape))]
    return _Leading(array, tuple(shape))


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
