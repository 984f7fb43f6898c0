"""Telling the user when a stack that stays a batch would gain much from joint use.

Plain pages and particle stacks may be half-maps or separate particles, which must stay independent.
Only the user knows.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastrecov.batch import layers
from fastrecov.checks import Argument, ArgumentError
from fastrecov.engine.layout import Layout
from fastrecov.engine.run import Engine
from fastrecov.files.document import Layer

_FEWEST_FRAMES, _MOST_FRAMES, _SIDE = 5, 24, 48  # of the sample
_MUCH = 3.0  # dB, which is also about how far the error maps can be trusted
_ALIKE = 0.1  # correlation of successive frames, once binned, below which nothing more is tried
_BIN = 4


def joint_advice(layer: Layer, noisy: Any, settings: Any, layout: Layout) -> ArgumentError | None:
    """`settings` are the user's own, and `layout` is what came of them."""
    if not hasattr(settings, "series_axes") or settings.axes or settings.channel_axis != "auto":
        return None
    if np.ndim(settings.sigma) or len(layout.item_shape) != 2 or layout.channel_axes:
        return None
    long = [axis for axis in layout.batch_axes if layout.shape[axis] >= _FEWEST_FRAMES]
    if len(long) != 1 or not layers.is_unnamed(layer, long[0]):
        return None
    frames = _sample(noisy, layout, long[0])
    if not _are_alike(frames):
        return None
    noise = settings.noise if isinstance(settings.noise, str) else "auto"
    trial = replace(settings, noise=noise, effort="fast", return_error=True)
    alone, jointly = (
        _error(replace(trial, axes=(1, 2), series_axes=series), frames) for series in ((), (0,))
    )
    if not 0 < jointly < alone * 10 ** (-_MUCH / 10):
        return None
    return ArgumentError(
        f"its frames were denoised one by one, and would gain about "
        f"{10 * math.log10(alone / jointly):.0f} dB more together: unless they must stay "
        "independent, as particles and half-maps must, pass {}",
        Argument("channel_axis", long[0]),
    )


def _sample(noisy: Any, layout: Layout, axis: int) -> Any:
    """(frames, rows, columns) from the middle."""
    lengths = dict.fromkeys(layout.filtered_axes, _SIDE) | {axis: _MOST_FRAMES}
    box = []
    for number, n in enumerate(layout.shape):
        length = min(lengths.get(number, 1), n)
        box.append(slice((n - length) // 2, (n + length) // 2))
    sample = noisy[tuple(box)]
    order = [axis, *layout.filtered_axes]
    order += [number for number in range(sample.ndim) if number not in order]
    sample = sample.transpose(order)
    return sample.reshape(sample.shape[:3])


def _are_alike(frames: Any) -> bool:
    values = np.ma.filled(np.abs(frames) if frames.dtype.kind == "c" else frames * 1.0, np.nan)
    count, rows, columns = len(values), *(n // _BIN for n in values.shape[1:])
    if not rows * columns:
        return False
    bins = values[:, : rows * _BIN, : columns * _BIN].reshape(count, rows, _BIN, columns, _BIN)
    with np.errstate(all="ignore"):
        bins = bins.mean((2, 4), float).reshape(count, -1)
        bins = bins[:, np.isfinite(bins).all(0)]
        bins -= bins.sum(1, keepdims=True) / bins.shape[1]
        return bool(np.sum(bins[1:] * bins[:-1]) > _ALIKE * np.sum(np.square(bins)))


def _error(settings: Any, frames: Any) -> float:
    """The mean square of the error map."""
    errors = np.ma.filled(Engine(1).run(settings.method(frames), frames).outputs["error"], np.nan)
    errors = errors[np.isfinite(errors)].astype(float)
    return float(np.square(errors).mean()) if errors.size else 0.0
