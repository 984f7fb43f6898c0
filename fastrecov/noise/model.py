"""Tests of the model: that the noise is white, and has one level whatever the signal.

Texture also lifts a spectrum off its floor, and is often brighter than its background. So each
test asks for something that noise has and signal seldom does, and stays quiet when in doubt.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.patches import Patches, median, taper
from fastrecov.noise.spectra import Spectra

Array = NDArray[Any]

_LOG_SPREAD = math.pi / math.sqrt(6)  # the deviation of the logarithm of an exponential
_FEWEST_PATCHES = 12
_NO_FLOOR = 1.7  # times the floor, at half of the frequencies
_LOUD = 30.0  # times the floor
_BAND_EDGES = 0.5, 0.7, 0.8, 0.88, 0.94, 0.98  # of the frequencies, from the quietest
_GROWTH = 1.6  # of the variance, from the darkest quarter of the samples to the brightest
_GROWTH_PATCHES = 48
_MEDIAN_ERROR = 2.33  # the relative error of the median of n squared Gaussians, times sqrt(n)


def typical_power(spectra: Spectra) -> tuple[Array, Array]:
    """Each cell's logarithm, and each frequency's power, which a few loud patches do not sway."""
    logs = np.log(spectra.power + np.finfo(np.float32).tiny)
    return logs, np.exp(logs.mean(axis=0) + np.euler_gamma)


def is_coloured(spectra: Spectra, logs: Array, typical: Array, floor: float) -> bool:
    """Whether most of the spectrum is off the floor, and a loud band of it behaves as noise.

    Gaussian noise is exponential in each cell, and as strong in one patch as in the next. Tones
    vary less than that, and edges and textures more. Only the quieter patches are asked.
    """
    if len(logs) < _FEWEST_PATCHES or median(typical) < _NO_FLOOR * floor:
        return False
    ranked = np.argsort(typical)
    activity = logs[:, ranked[: ranked.size // 2]].mean(axis=1)
    quiet = logs[activity <= median(activity)]
    for start, stop in itertools.pairwise(_BAND_EDGES):
        band = quiet[:, ranked[int(start * ranked.size) : int(stop * ranked.size)]]
        # Grass and gravel are Gaussian fields too, whose power falls as the rank does, as 1/f².
        loud = _LOUD * floor / (1 if len(spectra.sides) == 1 else 1 - start)
        if band.size == 0 or math.exp(band.mean() + np.euler_gamma) < loud:
            continue
        band = (band - band.mean(axis=0)) / _LOG_SPREAD * math.sqrt(len(band) / (len(band) - 1))
        between = band.mean(axis=1).std() * math.sqrt(band.shape[1] / spectra.redundancy)
        if abs(band.std() - 1) < 0.12 and between < 1.2:
            return True
    return False


def grows_with_signal(patches: Patches, spectra: Spectra, typical: Array) -> bool:
    """Whether the variance rises from dark samples to bright ones, and what it gains is white."""
    ranked, window = np.argsort(typical), taper(spectra.sides)
    third, inner = ranked.size // 3, np.flatnonzero(window > 0.3 * window.max())
    count = min(len(patches.values), _GROWTH_PATCHES)
    quarter = count * inner.size // 4
    if quarter < 256 or (patches.missing is not None and patches.missing.mean() > 0.01):
        return False

    def band(frequencies: Array) -> Array:
        return spectra.band(frequencies, count).reshape(count, -1)[:, inner] / window.flat[inner]

    quietest, middle = band(ranked[:third]), band(ranked[third : 2 * third])
    signal = patches.values[:count].reshape(count, -1)[:, inner] - quietest - middle
    signal = signal + patches.means[:count, None]
    brightness = np.abs(signal) if signal.dtype.kind == "c" else signal
    groups = np.argsort(brightness.astype(np.float32), axis=None)
    groups = groups[: 4 * quarter].reshape(4, quarter)
    power = np.sort(np.abs(quietest).ravel()[groups] ** 2, axis=1)
    levels = power[:, quarter // 2].astype(float)
    error = _MEDIAN_ERROR * math.sqrt(2 * 3 / quarter)  # two groups, a third of the spectrum
    if levels[3] <= max(_GROWTH, math.exp(5 * error)) * levels[0]:
        return False
    white = median(np.abs(middle).ravel()[groups[3]]) ** 2 < 1.5 * levels[3]
    steady = levels[1] > 1.1 * levels[0] and levels[2] > 1.1 * levels[1]
    # Without a steady rise, the bright samples must look Gaussian, and not like a few sharp edges.
    # For a Gaussian, the ninth decile of the square is 5.95 times its median.
    gaussian = power[3, 9 * quarter // 10] < 7 * levels[3] and min(levels) > 0.8 * levels[0]
    return bool(white and (steady or gaussian))
