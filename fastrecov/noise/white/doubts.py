"""Tests of the model: that the noise is white, and has one level whatever the signal.

Texture also lifts a spectrum off its floor, and is often brighter than its background. So each
test asks for something that noise has and signal seldom does, and stays quiet when in doubt.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.white.patches import Patches, median, step_power, taper
from fastrecov.noise.white.spectra import Spectra

Array = NDArray[Any]

_LOG_SPREAD = math.pi / math.sqrt(6)  # the deviation of the logarithm of an exponential
_FEWEST_PATCHES, _FEWEST_COLUMNS = 12, 25
_SMALL_SWATCH = 30_000  # cells, in which a texture may well be the same all over
_OFF_THE_FLOOR = 1.55  # times the floor, at half of the frequencies
_RAISED, _LOUD = 6.0, 30.0  # times the floor
_BAND_EDGES = 0.5, 0.7, 0.8, 0.88, 0.94, 0.98  # of the frequencies, from the quietest
_BRIGHTNESS_EDGES = 0, 0.15, 0.3, 0.5, 0.7, 0.85, 1  # of the samples, from the darkest
_GROWTH = 1.6  # of the variance, from the darkest samples to the brightest
_GAUSSIAN = 4.9, 7.4  # the ninth decile of a squared Gaussian is 5.95 times its median
_GROWTH_PATCHES = 48
_MEDIAN_ERROR = 2.33  # the relative error of the median of n squared Gaussians, times sqrt(n)


def typical_power(spectra: Spectra) -> tuple[Array, Array]:
    """Each cell's logarithm, and each frequency's power, which a few loud patches do not sway."""
    logs = np.log(spectra.power + np.finfo(np.float32).tiny)
    return logs, np.exp(logs.mean(axis=0) + np.euler_gamma)


def is_coloured(spectra: Spectra, logs: Array, typical: Array, floor: float) -> bool:
    """Whether most of the spectrum is off the floor, and behaves as noise there.

    Gaussian noise is exponential in each cell, and as strong in one patch as in the next. Tones
    vary less than that, and edges and textures more. One loud band like that is enough, or else
    all of the bands must be. Only the quieter patches are asked.
    """
    ranked = np.argsort(typical)
    if len(logs) < _FEWEST_PATCHES or ranked.size < _FEWEST_COLUMNS or _is_flat(typical, floor):
        return False
    activity = logs[:, ranked[: ranked.size // 2]].mean(axis=1)
    quiet = logs[activity <= median(activity)]
    is_signal = len(spectra.sides) == 1
    all_like_noise = is_signal or logs.size > _SMALL_SWATCH
    for start, stop in itertools.pairwise(_BAND_EDGES):
        columns = ranked[int(start * ranked.size) : int(stop * ranked.size)]
        band = quiet[:, columns]
        height = math.exp(band.mean() + np.euler_gamma) / floor
        band = (band - band.mean(axis=0)) / _LOG_SPREAD * math.sqrt(len(band) / (len(band) - 1))
        between = band.mean(axis=1).std() * math.sqrt(columns.size / spectra.redundancy)
        misfit = abs(band.std() - 1)
        # Grass and gravel are Gaussian fields too, whose power falls as 1/f².
        reach = max(1 - start, 0.75 * spectra.squared_radii[columns].mean())
        loud = height > (_LOUD if is_signal else 2 * _LOUD / reach)
        if loud and misfit < 0.12 and between < 1.2:
            return True
        all_like_noise &= bool(
            misfit < 0.06 + 2.5 / math.sqrt(band.size) and between < 0.85 + 1.6 / len(band) ** 0.5
        )
    return all_like_noise and height > (_RAISED if is_signal else _LOUD)


def _is_flat(typical: Array, floor: float) -> bool:
    return median(typical) < _OFF_THE_FLOOR * floor


def grows_with_signal(patches: Patches, spectra: Spectra, typical: Array, floor: float) -> bool:
    """Whether the variance rises from dark samples to bright ones, and what it gains is noise."""
    if patches.missing_share > 0.01:
        return False
    if _is_flat(typical, floor) and _quiet_near_zero(patches, floor):
        return True
    return _rises(patches, spectra, typical)


def _quiet_near_zero(patches: Patches, floor: float) -> bool:
    """Low counts often are 0, and so were set aside as clipped. But they are far too quiet."""
    aside = patches.set_aside
    if len(aside) < 4 or aside.dtype.kind == "c":
        return False
    lowest = (aside == np.fmin.reduce(aside, None)).reshape(len(aside), -1).mean(axis=1)
    varied = (np.diff(aside) != 0).reshape(len(aside), -1).mean(axis=1) > 0.5  # not padding
    # Clipping white noise that often would still leave half of its variance.
    dark = aside[varied & (lowest > 0.02) & (lowest < 0.4)] / patches.scale
    quiet = np.count_nonzero(step_power(dark) < floor / 4)
    return bool(quiet >= max(3, len(dark) / 4))


def _rises(patches: Patches, spectra: Spectra, typical: Array) -> bool:
    ranked, window = np.argsort(typical), taper(spectra.sides)
    # The more of the spectrum the residual has, the nearer it keeps noise to where it arose.
    half = max(ranked.size // 3, int(np.sum(typical < 1.5 * median(typical))) // 2)
    inner = np.flatnonzero(window > 0.3 * window.max())
    count = min(len(patches.values), _GROWTH_PATCHES)
    edges = [int(share * count * inner.size) for share in _BRIGHTNESS_EDGES]
    if edges[1] < 128:
        return False

    def band(frequencies: Array) -> Array:
        return spectra.band(frequencies, count).reshape(count, -1)[:, inner] / window.flat[inner]

    quietest, middle = band(ranked[:half]), band(ranked[half : 2 * half])
    signal = patches.values[:count].reshape(count, -1)[:, inner] - (residual := quietest + middle)
    signal = signal + patches.means[:count, None]
    brightness = np.abs(signal) if signal.dtype.kind == "c" else signal
    order = np.argsort(brightness.astype(np.float32), axis=None)
    groups = np.split(np.square(residual.real).ravel()[order], edges[1:-1])
    levels = [median(group) for group in groups]
    error = _MEDIAN_ERROR * math.sqrt(ranked.size / half / edges[1])  # of a ratio of two levels
    needed = max(_GROWTH, math.exp(4 * error))
    if not (levels[-1] > needed * levels[0] and levels[-2] > needed**0.8 * levels[0]):
        return False

    def tilt(samples: Array) -> float:
        return (median(np.abs(middle).flat[samples]) / median(np.abs(quietest).flat[samples])) ** 2

    # Texture tilts the spectrum of the bright samples, and slightly coloured noise that of all.
    white = tilt(order[edges[-3] :]) < np.clip(1.1 * tilt(order[: edges[2]]), 1.55, 1.9)
    # Sharp edges have heavier tails than noise, and the ringing of stars has lighter ones.
    tail = np.quantile(np.concatenate([groups[k] / levels[k] for k in (-2, -1)]), 0.9)
    return bool(white and _GAUSSIAN[0] < tail < _GAUSSIAN[1])
