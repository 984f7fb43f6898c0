"""Handing one array of a file to the denoiser: with the file's axes, and without its alpha."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from fastrecov.cli.views import Leading, Masked
from fastrecov.denoising.runner import Settings
from fastrecov.denoising.units import store
from fastrecov.files.document import FileError, Layer, Options

_COPIED_SAMPLES = 1 << 22
# The library's errors name its own arguments.
_AS_OPTIONS: dict[str, Any] = {
    r"\by\b": "the array",
    r"\baxes=\(([^)]*?),?\)": lambda found: f"--axes {found[1].replace(' ', '')}",
    r"\bchannel_axis=?": "--channel-axis ",
}


def settings_for(layer: Layer, settings: Settings) -> Settings:
    """`settings`, with the file's own axes wherever the user named none, if they fit the layer."""
    settings = _with_own_axes(layer, settings)
    try:
        settings.plan(without_alpha(layer.data, layer), 1)
    except ValueError as error:
        message = str(error)
        for pattern, option in _AS_OPTIONS.items():
            message = re.sub(pattern, option, message)
        raise FileError(" ".join(message.split())) from None
    return settings


def _with_own_axes(layer: Layer, settings: Settings) -> Settings:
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


def noisy_samples(layer: Layer, options: Options) -> Any:
    """What there is to denoise: no alpha, and the value that marks a gap masked."""
    missing = layer.missing if options.missing is None else options.missing
    samples = without_alpha(layer.data, layer)
    return samples if missing is None else Masked(samples, missing)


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
