"""Whether a sample is as steady as noise, over stretches far shorter than a patch.

A broadband signal, such as a row of a photograph, has the same spectrum as lagging noise, but its
power comes in bursts, at its edges, and has lulls between them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter

from fastrecov.noise.colour import EMPTY, bridge
from fastrecov.noise.cuts import power_of
from fastrecov.noise.grids import spectrum_at
from fastrecov.noise.samples import even_sides

Array = NDArray[Any]

_STRETCH = 16  # samples
_QUIETEST = 0.03  # of the stretches


def burstiness(windows: Array, spectrum: Array) -> float:
    """The power of loud stretches over that of quiet ones, after whitening. It is 1 for noise."""
    sides, axes = windows.shape[1:], range(1, windows.ndim)
    bridge(filled := windows.copy(), np.isnan(windows))
    mirrored = np.pad(filled, [(0, 0), *((0, n) for n in sides)], "symmetric")
    power = spectrum_at(spectrum, list(map(np.fft.fftfreq, mirrored.shape[1:])))
    cells = fft.fftn(mirrored, axes=axes, workers=1) / np.sqrt(power)
    cells *= power < 0.7 * power.max()  # the rest was not believed
    box = [1, *even_sides(sides, _STRETCH)]

    def contrast(cells: Array) -> float:
        white = fft.ifftn(cells, axes=axes, workers=1)[:, *map(slice, sides)]
        quiet, loud = np.quantile(uniform_filter(power_of(white), box), [0.15, 0.9])
        return float(loud / quiet)

    real, imaginary = np.random.default_rng(0).standard_normal((2, *cells.shape), np.float32)
    noise = real + 1j * imaginary if windows.dtype.kind == "c" else real
    return contrast(cells) / contrast(fft.fftn(noise, axes=axes, workers=1) * (cells != 0))


def depth_of_lulls(patches: Array, spectrum: Array, margin: float) -> float:
    """The power of noise in its quietest stretches, over that of a signal's `patches` in theirs.

    It is at most about 1 if the noise has this `spectrum`, which is `margin` too high: whatever
    lies on the noise can only add power.
    """
    length = patches.shape[1]
    grid = np.arange(length) / (2 * length)
    power = (spectrum_at(spectrum, [grid]) + spectrum_at(spectrum, [-grid])) / 2
    kept = power > EMPTY * np.quantile(power, 0.9)
    cells = fft.dct(patches.real, norm="ortho", workers=1) * (kept / np.sqrt(power))
    # Beside a filter's cut-off the spectrum is too high, so take the data's own where it is lower.
    width = max(length // 32, 8)
    own = uniform_filter(np.square(cells).mean(axis=0), width)
    own /= np.maximum(uniform_filter(kept * 1.0, width), 1 / width)
    noise = np.random.default_rng(0).standard_normal(cells.shape, np.float32)
    noise *= kept * np.sqrt(np.clip(own, 0, 1 / margin))

    def quietest(cells: Array) -> float:
        energy = np.square(fft.idct(cells, norm="ortho", workers=1))
        stretch = round(_STRETCH / max(kept.mean(), 0.05))
        return float(np.quantile(uniform_filter(energy, (1, stretch)), _QUIETEST))

    return quietest(noise) / max(quietest(cells), 1e-30)
