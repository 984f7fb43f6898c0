"""The simplest model that an item's samples support."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import is_masked
from fastrecov.engine.tiles import Box, Shape
from fastrecov.noise.copies import find_originals
from fastrecov.noise.fitting.assembly import FEW_CHANNELS, Parts, assemble
from fastrecov.noise.fitting.counts import find_counts, without_pattern
from fastrecov.noise.fitting.sample import Channel, bridge_scattered_gaps, noise_of, window_levels
from fastrecov.noise.fitting.sharing import find_sources
from fastrecov.noise.fitting.speckle import find_speckle
from fastrecov.noise.fitting.spectrum import Source, find_spectrum
from fastrecov.noise.fitting.squares import paired_slices
from fastrecov.noise.fitting.stripes import find_stripes
from fastrecov.noise.fitting.variance import fit_variance
from fastrecov.noise.model import NoiseModel
from fastrecov.noise.white.level import measure_windows
from fastrecov.noise.white.stacks import plain_sigmas_of

Array = NDArray[Any]

_FAINTEST, _SUBSTANTIAL = 1e-5, 1e-2  # of the data's deviation
_MARGIN = 1.04  # on a deviation that was measured through a fitted law or map


class Fit(NamedTuple):
    model: NoiseModel | None  # None for white noise
    white: Array  # a NOISE record for each channel, with the doubts that the model leaves

    def as_model(self) -> NoiseModel:
        sigma = self.white["sigma"]
        return self.model or NoiseModel(sigma if len(sigma) > 1 else sigma[0])


def fit_noise(takes: list[list[Array]], boxes: list[Box], shape: Shape) -> Fit:
    """From one or two takes of an item of `shape`, as windows (channels, *box) at `boxes`."""
    white = measure_windows(takes[0] if len(takes) == 1 else _differences(*takes))
    if len(takes) == 1 and np.isfinite(plain_sigmas_of(takes[0])).all():
        return Fit(None, white)
    originals = find_originals(takes[0][0], white["sigma"].tolist())
    with np.errstate(all="ignore"):
        smooth = not white["sigma"].any()
        found = {k: _read(takes, k, white["sigma"][k], smooth) for k in sorted({*originals})}
        numbers = [number for number, channel in found.items() if channel]
        if not (channels := [channel for channel in found.values() if channel]):
            return Fit(None, white)
        parts, unexplained = _fit(channels, boxes, shape)
    if smooth and not any(c.settled for c in channels) and not _is_substantial(parts, channels):
        return Fit(None, white)
    if parts is None:
        white["coloured"] |= unexplained
        return Fit(None, white)
    white["coloured"], white["growing"] = unexplained, False
    if len(takes) == len(numbers) == 1 and parts.sources[0].spectrum is None:
        law = parts.laws[0].scaled(parts.sources[0].deviation)
        if (raw := without_pattern(law, _bare(takes[0][0][numbers[0]]))) is not law:
            parts = parts._replace(laws=[raw], sources=[Source(1.0)], levels=[])
    places = [numbers.index(first) if first in numbers else None for first in originals]
    return Fit(assemble(parts, places, shape), white)


def _is_substantial(parts: Parts | None, channels: list[Channel]) -> bool:
    """In data without a white floor, anything less is only leakage from the signal."""
    if parts is None or parts.sources[0].spectrum is None:
        return False
    law, first = parts.laws[0].scaled(parts.sources[0].deviation), channels[0]
    return bool(law.variance(first.zero) > (_SUBSTANTIAL * first.scale / _FAINTEST) ** 2)


def _differences(first: list[Array], second: list[Array]) -> list[Array]:
    wide = np.result_type(first[0].dtype, second[0].dtype, np.float64)
    return [(a.astype(wide) - b) * 0.5**0.5 for a, b in zip(first, second, strict=True)]


def _bare(plane: Array) -> Array:
    return np.ma.filled(plane * 1.0, np.nan) if is_masked(plane) else plane


def _read(takes: list[list[Array]], number: int, sigma: float, smooth: bool) -> Channel | None:
    """`smooth` data has no white floor at all, but may have noise that was filtered."""
    planes = [[window[number] for window in take] for take in takes]
    if not planes[0][0].ndim or not planes[0][0].size:
        return None
    bare = [_bare(plane) for plane in planes[0]]
    known = None
    if bare[0].dtype.kind != "c":
        slices = paired_slices(np.stack(bare) if bare[1:] else bare[0][None])
        known = find_counts(slices) or find_speckle(slices)
    if smooth and np.isfinite(bare[0]).any():
        sigma = _FAINTEST * float(np.nanstd(bare[0]))
    return Channel.read(planes, sigma, known) if sigma > 0 or known else None


def _fit(channels: list[Channel], boxes: list[Box], shape: Shape) -> tuple[Parts | None, bool]:
    """None for white noise, and whether much is left that may be noise too."""
    certain, gaps = len(channels[0].takes) > 1, bridge_scattered_gaps(channels)
    for channel in channels:
        if not channel.exact and (found := find_stripes(noise_of(channel.takes), certain)).any():
            channel.stripes = found
    levels, cuts, needs_colour = fit_variance(channels, gaps, boxes, shape)
    level = window_levels(levels, shape, boxes)
    planes = np.stack([noise_of(channel.evened(level)) for channel in channels])
    basis = find_sources(planes, cuts) if len(channels) > 1 and len(cuts) >= 6 else None
    if basis is not None:
        planes = np.einsum("cs,c...->s...", basis.conj().astype(planes.dtype), planes)
    plain = basis is None and not levels
    if plain and all(channel.exact for channel in channels):
        sources = [Source(1.0)] * len(channels)
    else:
        unchanged = [plain and c.law.is_constant and c.stripes is None for c in channels]
        sources = _measure_sources(planes, gaps, unchanged, certain)
        if (all(unchanged) or needs_colour) and all(s.spectrum is None for s in sources):
            return None, any(source.unexplained for source in sources)
    stripes = [_evened_stripes(channel, level, certain) for channel in channels]
    laws = [channel.law.in_units(channel.scale, channel.zero) for channel in channels]
    return Parts(laws, levels, basis, sources, stripes), any(s.unexplained for s in sources)


def _evened_stripes(channel: Channel, level: Array | None, certain: bool) -> Array | None:
    first, channel.stripes = channel.stripes, None
    if first is None:
        return None
    again = find_stripes(noise_of(channel.evened(level)), certain)
    return np.where(again > 0, again, first * channel.law.is_constant)


def _measure_sources(
    planes: Array, gaps: Array | None, unchanged: list[bool], certain: bool
) -> list[Source]:
    floors = [
        1.0 if same else _MARGIN * float(measure_windows(list(plane[:, None]))["sigma"][0])
        for plane, same in zip(planes, unchanged, strict=True)
    ]

    def measure(number: int, processed: bool = False) -> Source:
        if not floors[number]:
            return Source(0.0)
        return find_spectrum(planes[number], gaps, floors[number], certain, processed)

    if len(planes) <= FEW_CHANNELS:
        first = measure(0)
        return [first, *(measure(number, first.processed) for number in range(1, len(planes)))]
    last = max((number for number, floor in enumerate(floors) if floor), default=0)
    shared = measure(last)  # it has the least signal
    return [shared._replace(deviation=shared.deviation * f / (floors[last] or 1)) for f in floors]
