"""A model as it applies to one tile."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.layout import Layout
from fastrecov.engine.tiles import Box, Shape
from fastrecov.noise.fields import is_map
from fastrecov.noise.grids import levels_in
from fastrecov.noise.laws import Law
from fastrecov.noise.model import NoiseModel
from fastrecov.noise.sources import unit_rows

Array = NDArray[Any]

_SILENT = 1e-6  # of the strongest source's power
_JUMP = 1.5  # between neighbouring deviations
BAND = 1024  # the fewest samples in one


class TileNoise(NamedTuple):
    """Maps broadcast to the tile's filtered axes."""

    laws: list[Law]  # of each channel
    level: Array | None = None  # multiplies every deviation
    mixing: Array | None = None  # (channels, sources), with rows of norm 1, or 0 without noise
    spectra: list[Array] | None = None  # of each source, or one for all
    stripes: Array | None = None
    band_axis: int | None = None  # of a volume, along which the noise's strength jumps
    source: str = "sigma"  # as for `Findings`

    def spectrum_of(self, channel: int) -> Array | None:
        """That of one channel's noise, from those of its sources."""
        if not self.spectra or self.mixing is None or len(self.spectra) == 1:
            return self.spectra[0] if self.spectra else None
        shares = np.square(np.abs(self.mixing[channel]))
        return np.einsum("s,s...->...", shares, [each / each.mean() for each in self.spectra])


def noise_in_tile(model: NoiseModel, layout: Layout, item: Shape, window: Box) -> TileNoise:
    """`window` runs along (channels, *filtered axes) of that item. The model fits the layout."""
    channels = range(window[0].start, window[0].stop)
    if is_map(model.sigma, layout):
        sigma = layout.arrange(np.broadcast_to(model.sigma, layout.shape))[(*item, *window)]
        sigma = sigma[:, *(slice(None if step else 1) for step in sigma.strides[1:])]
        sigmas = [plane if plane.size > 1 else plane.item() for plane in sigma]
    else:
        sigmas = np.broadcast_to(model.sigma, layout.channels)[window[0]].tolist()
    laws = [model._law(c)._replace(sigma=sigma) for c, sigma in zip(channels, sigmas, strict=True)]
    level = levels_in(model.levels, layout.item_shape, window[1:]) if model.levels else None
    spectra = None
    if model.spectrum is not None:
        spectra = list(model.spectrum) if model.mixing is not None else [model.spectrum]
        extra = spectra[0].ndim > len(layout.item_shape)
        spectra = [_without_spare_axes(s, len(layout.item_shape)) if extra else s for s in spectra]
    mixing = None
    if model.mixing is not None:
        mixing = unit_rows(model.mixing[window[0]])
        if len(mixing) < layout.channels:  # these few channels have as many sources of their own
            powers, sources = np.linalg.eigh(np.einsum("is,js->ij", mixing, mixing.conj()))
            mixing = sources * np.sqrt(np.maximum(powers, 0))
            spectra = spectra and [np.mean(spectra, axis=0)]
        powers = np.square(np.abs(mixing)).sum(axis=0)
        if (sounding := powers > _SILENT * powers.max()).any():
            mixing = mixing[:, sounding]
            if spectra and len(spectra) > 1:
                spectra = [s for s, keep in zip(spectra, sounding, strict=True) if keep]
    return TileNoise(
        laws, level, mixing, spectra, model.stripes, _band_axis(model, layout), "model"
    )


def _band_axis(model: NoiseModel, layout: Layout) -> int | None:
    shape = layout.item_shape
    if len(shape) != 3 or layout.channels > 1:
        return None
    maps = list(model.levels)
    if is_map(model.sigma, layout) and not layout.batch_axes + layout.channel_axes:
        maps.append(model.sigma.reshape((1,) * (3 - model.sigma.ndim) + model.sigma.shape))
    for level in maps:
        axis, profile = int(np.argmax(level.shape)), level.ravel()
        large = math.prod(shape) >= BAND * shape[axis]
        if large and profile.size == level.shape[axis] and has_jumps(profile):
            return axis
    return None


def has_jumps(deviations: Array) -> bool:
    lesser, greater = np.sort([deviations[1:], deviations[:-1]], axis=0)
    return bool(np.any(greater > _JUMP * lesser))


def _without_spare_axes(spectrum: Array, dimensions: int) -> Array:
    """A spectrum that broadcasts to the array also has axes of length 1 for channels or a batch."""
    spare = [axis for axis, n in enumerate(spectrum.shape) if n == 1]
    spare.sort(key=lambda axis: axis != spectrum.ndim - 1)
    return spectrum.squeeze(tuple(spare[: spectrum.ndim - dimensions]))
