"""Each sample of the patches, split into a rough signal and a residual that is nearly all noise.

The residual is what a simple filter removes: every cell of the table that does not stand out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.table.patches import taper
from fastrecov.noise.table.spectra import Spectra

Array = NDArray[Any]

_LOUD = 4.5  # times the noise, which a cell and its neighbours together exceed once in 500 times
_FADE = 1.25, 2.0  # times the noise: a frequency with such a mean power is left out more and more
_INNER = 0.3  # of the taper's top. Dividing by less would magnify the filter's own errors
_DOUBT = 2.0  # standard errors
_LEAST_SPREAD = 0.05  # which taking off a patch's mean, and its taper, come to


class Residuals(NamedTuple):
    """`signal` and `squares` are (patches, samples), for the samples near each patch's middle."""

    signal: Array
    squares: Array  # scaled to have the whole variance of one real component; -1 at gaps
    gains: Array  # of the filter, for each cell of the table
    cells: Array  # for each patch: how many independent powers one of its squares amounts to
    tilts: Array  # for each patch: the logarithm of its lower frequencies' power over its higher
    tilt_errors: Array
    spread: Array  # for each patch: the share of a sample's noise that the filter moves elsewhere


def leak_of(tilts: Array, errors: Array) -> Array:
    """The logarithm of how far signal has raised a residual with this tilt, beyond doubt.

    A scene's power falls as 1 / f² (Field, 1987), so it is three times as strong in the lower half
    of the residual's frequencies as in the upper half. Noise is the same in both.
    """
    ratio = np.exp(np.maximum(tilts - _DOUBT * errors, 0))
    return -np.log(np.maximum((3 - ratio) / (1 + ratio), 1 / (1 + ratio)))


def split(spectra: Spectra, shape: Array, all_noise: bool = False) -> Residuals:
    """`shape` is the noise's power at each frequency, with a mean of 1."""
    frequencies, patches = spectra.frequencies, spectra.patches
    relative = spectra.power / shape[:, None]
    gains = np.ones_like(relative) if all_noise else _gains(spectra, relative, shape)
    window = taper(patches.sides).ravel()
    inner = np.flatnonzero(window > _INNER * window.max())
    noise = spectra.filtered(gains).reshape(len(patches), -1)[:, inner]
    signal = (spectra.tapered.reshape(len(patches), -1)[:, inner] - noise).real / window[inner]
    signal += patches.means[:, None].astype(np.float32)
    weights = np.square(gains) * (shape / shape.sum())[:, None]
    passed = np.maximum(weights.sum(axis=0), 1e-6)
    squares = np.square(np.abs(noise) / window[inner])
    squares /= (passed * (1 + frequencies.is_complex))[:, None]
    cells = np.square(passed) / np.maximum(np.einsum("fp,fp->p", weights, weights), 1e-20)

    order = np.argsort(frequencies.radii, kind="stable")
    before = np.cumsum(weights.sum(axis=1)[order])
    middle = frequencies.radii[order[np.searchsorted(before, before[-1] / 2)]]
    halves = np.stack([frequencies.radii < middle, frequencies.radii >= middle]).astype(np.float32)
    sums = np.einsum("hf,fp->hp", halves, weights) + 1e-9
    means = (np.einsum("hf,fp->hp", halves, weights * relative) + 1e-29) / sums
    tilts = np.zeros(len(patches)) if all_noise else np.log(means[0] / means[1])
    errors = np.sqrt(frequencies.redundancy * passed / cells * (1 / sums).sum(axis=0))
    if patches.missing is not None:
        squares[patches.missing.reshape(len(patches), -1)[:, inner]] = -1
    spread = np.maximum(1 - cells / len(shape), _LEAST_SPREAD)
    signal, squares = (np.ascontiguousarray(each, np.float32) for each in (signal, squares))
    return Residuals(signal, squares, gains, cells / window.size, tilts, errors, spread)


def _gains(spectra: Spectra, relative: Array, shape: Array) -> Array:
    """Each patch is compared with its own level, since the noise's strength is not known yet."""
    local = spectra.frequencies.smoothed(relative / spectra.levels(shape))
    means = np.minimum(local, _LOUD).mean(axis=1)
    chance = math.sqrt(spectra.frequencies.redundancy / 5 / local.shape[1])
    means /= np.quantile(means, 0.3) * (1 + chance)
    fade = np.clip((_FADE[1] - means) / (_FADE[1] - _FADE[0]), 0, 1)
    return (local < _LOUD) * fade[:, None].astype(np.float32)
