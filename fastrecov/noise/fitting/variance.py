"""Fitting each channel's law and the map of levels that they share, in turn, until both hold."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.tiles import Box, Shape
from fastrecov.noise.cuts import Cuts
from fastrecov.noise.fitting.dependence import Bins, bin_by_signal, fit_law
from fastrecov.noise.fitting.residuals import Contrast, Residuals, split
from fastrecov.noise.fitting.sample import Channel, noise_of, window_levels
from fastrecov.noise.fitting.slices import find_slice_levels
from fastrecov.noise.fitting.unevenness import find_levels
from fastrecov.noise.laws import count_variance
from fastrecov.noise.samples import even_sides

Array = NDArray[Any]

_PATCH = {1: 256, 2: 1024, 3: 1024}
_SAMPLES, _SAMPLES_FOR_A_MAP = 1 << 17, 1 << 20
_LEAST_PATCH, _ROUNDS = 32, 4
_FAINTEST = 1e-3  # of a map's largest deviation
_SETTLED = 0.25  # a spread that one round corrects well enough
_PREFER_LAW = 0.75  # a map can mimic any law, but a law serves the next frame too


def fit_variance(
    channels: list[Channel], gaps: Array | None, boxes: list[Box], shape: Shape
) -> tuple[list[Array], Cuts, bool]:
    """Sets each channel's law. Returns the levels, the patches, and whether all that holds only
    if the noise turns out to be coloured."""
    windows = channels[0].takes.shape[1:]
    size = min(max(math.prod(windows) // 16, 128), _PATCH[len(shape)])
    sides = even_sides(windows[1:], size)
    cuts = Cuts.avoiding(gaps, windows, sides, _SAMPLES)
    starts = np.array([[part.start for part in box] for box in boxes])
    levels: list[Array] = []
    alone = len(channels) == 1 and not channels[0].settled
    if alone and (levels := find_slice_levels(noise_of(channels[0].takes), starts, shape)):
        return levels, cuts, False
    open_laws = [c for c in channels if not c.settled and c.takes.dtype.kind != "c"]
    thorough = needs_colour = False
    if len(cuts) < 6 or math.prod(sides) < _LEAST_PATCH or all(c.settled for c in channels):
        return levels, cuts, False
    for round in range(_ROUNDS):
        level = window_levels(levels, shape, boxes)
        factor = None if level is None else cuts.take(np.broadcast_to(level, windows))
        residuals = [_residuals(channel, cuts, factor) for channel in channels]
        if not round:
            contrast = Contrast(*np.median([found.contrast for found in residuals], axis=0))
            if contrast.is_texture:
                break
            needs_colour = contrast.needs_colour
        reuse = max(1.0, 0.3 ** len(shape) * 2 * len(cuts) * math.prod(sides) / math.prod(windows))
        bins = [
            _bins(channel, found, cuts, reuse) if any(channel is c for c in open_laws) else None
            for channel, found in zip(channels, residuals, strict=True)
        ]
        maps, by_place = find_levels(_pooled(residuals), cuts, starts, shape, reuse)
        by_signal = max((found.spread for found in bins if found), default=0.0)
        if any(found and found.varies for found in bins) and by_signal >= _PREFER_LAW * by_place:
            for channel, found in zip(channels, bins, strict=True):
                if found and (found.varies or found.spread > by_signal / 2):
                    _refit(channel, found)
            if max(by_signal, by_place) < _SETTLED:
                break
        elif not maps:
            break
        elif thorough or len(cuts) * math.prod(sides) < _SAMPLES // 2:
            levels = _merged(levels, maps)
        else:
            levels, thorough = _merged(levels, maps), True
            cuts = Cuts.avoiding(gaps, windows, sides, _SAMPLES_FOR_A_MAP // len(channels))
    return levels, cuts, needs_colour


def _residuals(channel: Channel, cuts: Cuts, level: Array | None) -> Residuals:
    takes = np.stack([cuts.take(take) for take in channel.evened(None)])
    means, variance = cuts.means(takes[0]), float(takes[0].var())
    takes -= means
    if level is not None:
        takes /= level
    if len(takes) == 1:
        found = split(cuts, takes[0], variance)
    else:
        found = split(cuts, takes.mean(axis=0), variance, noise_of(takes))
    return found._replace(signal=means + (found.signal if level is None else found.signal * level))


def _bins(channel: Channel, residuals: Residuals, cuts: Cuts, reuse: float) -> Bins | None:
    return bin_by_signal(residuals, residuals.signal, cuts.take(channel.takes[0]), reuse)


def _refit(channel: Channel, bins: Bins) -> None:
    law = channel.law
    assumed = law.variance(bins.signals) + (3 / 8 * law.gain**2) * (bins.signals <= law.offset)
    variances = np.maximum(assumed, 1e-6 * assumed.max()) * np.exp(bins.changes) * bins.variance
    if law.gain:  # the transform leaves less than it should of a few counts
        variances /= np.maximum(count_variance((bins.signals - law.offset) / law.gain), 0.3)
    channel.law = fit_law(bins, variances, float(np.nanmin(channel.takes)))


def _pooled(residuals: list[Residuals]) -> Residuals:
    if len(residuals) == 1:
        return residuals[0]
    quiet, middle, weights = np.zeros((3, *residuals[0].quiet.shape), np.float32)
    for found in residuals:
        scale = np.float32(found.weights.sum() / max(found.quiet.sum(), 1e-30))
        quiet += scale * found.quiet
        middle += scale * found.middle
        weights += found.weights
    return residuals[0]._replace(quiet=quiet, middle=middle, weights=weights)


def _merged(levels: list[Array], more: list[Array]) -> list[Array]:
    by_shape = {level.shape: level for level in levels}
    for level in more:
        product = level * by_shape.get(level.shape, 1)
        by_shape[level.shape] = np.maximum(product, _FAINTEST * product.max())
    return list(by_shape.values())
