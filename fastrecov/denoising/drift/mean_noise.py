"""The noise that is left in the mean of a series, from what its frames differ by."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrecov.checks import ArgumentError
from fastrecov.denoising.drift.averaging import Series, Totals
from fastrecov.denoising.settings import Settings
from fastrecov.engine.run import Engine
from fastrecov.engine.tiles import Box, Shape
from fastrecov.noise.api import estimate_noise
from fastrecov.noise.model import NoiseModel

_MISFIT = 0.1  # of the variance. A deviation that is 5% off costs the filters next to nothing


@dataclass(frozen=True)
class _Take:
    """An image that is made a box at a time."""

    shape: Shape
    dtype: np.dtype[Any]
    read: Callable[[Box], Any]

    def __getitem__(self, box: Box) -> Any:
        return self.read(box)


def noise_of_mean(
    settings: Settings, series: Series, totals: Totals, mean: Any, noise: Any
) -> NoiseModel:
    """`mean` and `noise` are as `average` left them. The settings describe one frame."""
    if settings.sigma is not None:
        model = _scaled(NoiseModel(settings.sigma), totals.variance)
    elif isinstance(settings.noise, NoiseModel):
        model = _scaled(settings.noise, totals.variance)
    elif not totals.differs:
        model = NoiseModel()
    elif settings.noise == "white":
        method = settings.method(noise)
        model = NoiseModel(method.findings(Engine(1).measure(method, noise)).per_channel.squeeze())
    else:
        model = _of_two_frames(settings, series, totals, mean, noise) or _of_halves(
            settings, mean, noise
        )
    edges = [level for level in series.levels() if level.max() > 1]
    return _changed(model, levels=[*model.levels, *edges])


def _changed(model: NoiseModel, **fields: Any) -> NoiseModel:
    return NoiseModel(**vars(model) | fields)


def _scaled(model: NoiseModel, share: float) -> NoiseModel:
    """With `share` of its variance."""
    deviations = {name: getattr(model, name) * math.sqrt(share) for name in ("sigma", "speckle")}
    return _changed(model, gain=model.gain * share, **deviations)


def _of_two_frames(
    settings: Settings, series: Series, totals: Totals, mean: Any, noise: Any
) -> NoiseModel | None:
    """White noise or counts, if that predicts the mean's noise. Raw frames show those best.

    The two frames are not aligned, so with little noise the scene spoils their difference.
    """
    axis, first = series.axis, int(np.square(np.diff(series.shifts, axis=0)).sum(axis=1).argmin())

    def frame(number: int) -> _Take:
        def read(box: Box) -> Any:
            whole = (*box[:axis], slice(number, number + 1), *box[axis:])
            return np.asanyarray(series.frames[whole]).squeeze(axis)

        return _Take(series.shape, series.frames.dtype, read)

    try:
        model = _scaled(_estimate(frame(first), frame(first + 1), settings), totals.variance)
    except ArgumentError:  # one is a copy of the other
        return None
    extras = model.curve, model.spectrum, model.stripes, model.mixing
    if model.levels or np.any(model.speckle) or any(extra is not None for extra in extras):
        return None
    grid = series.blocks()
    box, channel = grid.tile(tuple(n // 2 for n in grid.counts)).core, settings.channel_axis
    both = np.array([mean[box], noise[box]])
    both = np.moveaxis(both, channel + 1, 0) if isinstance(channel, int) else both[None]
    start = box[channel].start if isinstance(channel, int) else 0
    for number, (signal, differences) in enumerate(both, start):
        known = np.isfinite(differences)
        measured = np.square(differences[known].real, dtype=float).sum()
        predicted = np.sum(np.broadcast_to(model.variance(signal.real, number), known.shape)[known])
        if not abs(predicted - measured) < _MISFIT * measured:
            return None
    return model


def _of_halves(settings: Settings, mean: Any, noise: Any) -> NoiseModel:
    """The sum and the difference of these are the means of half of the frames each."""
    one = _Take(tuple(mean.shape), mean.dtype, lambda box: mean[box] + noise[box])
    other = _Take(tuple(mean.shape), mean.dtype, lambda box: mean[box] - noise[box])
    return _scaled(_estimate(one, other, settings), 0.5)


def _estimate(one: _Take, other: _Take, settings: Settings) -> NoiseModel:
    channel = settings.channel_axis if isinstance(settings.channel_axis, int) else None
    return estimate_noise(one, other, channel_axis=channel, axes=settings.axes)
