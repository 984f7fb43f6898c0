"""The noise of one item: the floor of the spectra of patches from all over it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise import model
from fastrecov.noise.findings import NOISE
from fastrecov.noise.floor import find_floor
from fastrecov.noise.patches import live_patches, median
from fastrecov.noise.samples import even_sides, is_masked, sample_windows
from fastrecov.noise.spectra import Spectra

Array = NDArray[Any]

# Samples in a patch: enough to separate a lattice's harmonics, few enough to fit between edges.
_SMALLEST_PATCH, _LARGEST_PATCH = 128, 1024
_FEWEST_SAMPLES, _MOST_SAMPLES = 1 << 16, 1 << 17  # in all the patches


def noise_level(y: Array) -> float:
    """The noise's standard deviation, per real component, in a signal, image or volume."""
    return float(measure_windows(sample_windows(np.squeeze(y)[None]))["sigma"][0])


def measure_windows(windows: list[Array]) -> Array:
    """A NOISE record for each channel of an item, from its `sample_windows`."""
    records = np.zeros(len(windows[0]), NOISE)
    if windows[0].ndim == 1 or windows[0].size == 0:
        return records
    stack = np.ma.stack if any(map(is_masked, windows)) else np.stack
    with np.errstate(all="ignore"):
        for channel in range(len(records)):
            planes = [window[channel] for window in windows]
            records[channel] = _measure(stack(planes) if planes[1:] else planes[0][None])
    return records


def _measure(windows: Array) -> tuple[float, bool, bool]:
    size = min(max(windows.size // 16, _SMALLEST_PATCH), _LARGEST_PATCH)
    sides = even_sides(windows.shape[1:], size)
    samples = min(max(windows.size // 8, _FEWEST_SAMPLES), _MOST_SAMPLES)
    patches = live_patches(windows, sides, samples // math.prod(sides))
    if patches is None:
        return 0.0, False, False
    spectra = Spectra(patches)
    level = find_floor(spectra.power, spectra.redundancy)
    if not level > 0:
        return 0.0, False, False
    logs, typical = model.typical_power(spectra)
    growing = model.grows_with_signal(patches, spectra, typical)
    coloured = not growing and model.is_coloured(spectra, logs, typical, level)
    if growing:  # the floor is that of the darkest parts, and would leave the rest as they are
        level = median(spectra.power[:, typical <= median(typical)].mean(axis=1))
    return math.sqrt(level) * patches.scale, coloured, growing
