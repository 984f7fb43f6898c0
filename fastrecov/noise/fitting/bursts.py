"""Whether a small sample is as steady as noise.

It has too few patches to compare. A broadband signal, such as a row of a photograph, has the same
spectrum as lagging noise, but its power comes in bursts, at its edges.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter

from fastrecov.noise.colour import bridge
from fastrecov.noise.cuts import power_of
from fastrecov.noise.grids import spectrum_at
from fastrecov.noise.samples import even_sides

Array = NDArray[Any]

_STRETCH = 16  # samples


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
