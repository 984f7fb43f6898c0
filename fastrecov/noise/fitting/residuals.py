"""Splitting patches into signal and noise, sample by sample.

The noise is read in two bands: the quieter half of the frequencies, and most of the rest. A change
in the noise shows alike in both. Texture shows more in the second, which is how it is told apart.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from fastrecov.noise.colour import EMPTY
from fastrecov.noise.cuts import Cuts, power_of
from fastrecov.noise.fitting.spectrum import is_filtered

Array = NDArray[Any]

# The bands' edges, as shares of the frequencies. What a filter emptied says nothing of the noise.
_BANDS, _FILTERED_BANDS = (0, 0.5, 0.88), (0.55, 0.8, 0.93)
_INNER = 0.08  # of the taper's peak power: further out, a band holds what leaked from within
_CONSTANT = 1e-9  # of the mean power: such a patch is clipped, and says nothing
_LOUD = 7.0  # times the noise's power
_TEXTURED, _WHITE_ENOUGH = 1.7, 2.3  # the second band over the first


class Contrast(NamedTuple):
    """Logarithms of ratios of power."""

    quiet: float  # of the loudest patches over the quietest, in the first band
    middle: float  # the same in the second
    tilt: float  # of the second band over the first, in the loudest patches. Infinite if filtered

    @property
    def needs_colour(self) -> bool:
        """Whether the loud patches' excess can be noise only if that is coloured."""
        return self.tilt > np.log(_WHITE_ENOUGH)

    @property
    def is_texture(self) -> bool:
        return self.middle > (1.2 if self.needs_colour else 1.7) * self.quiet + 0.13


class Residuals(NamedTuple):
    """Arrays are (patches, *sides). Sums of energies over sums of weights are variances."""

    signal: Array
    quiet: Array  # energy
    middle: Array  # energy
    weights: Array
    freedom: float  # independent values in `quiet`, for each sample
    contrast: Contrast


def split(cuts: Cuts, patches: Array, variance: float, noise: Array | None = None) -> Residuals:
    """`variance` is the data's. `noise` is the patches' noise alone, from a second take."""
    is_complex = patches.dtype.kind == "c"
    cells = cuts.transform(patches)
    noise_cells = cells if noise is None else cuts.transform(noise)
    power = power_of(noise_cells).reshape(len(cells), -1) + np.float32(1e-20)
    # Patches vote by their logarithm, so that neither a loud one nor its own noise ranks a band.
    logs = np.log(power)
    typical = np.exp(logs.mean(axis=0) + np.float32(np.euler_gamma))
    typical[0] = typical[1:].max()  # the means are gone
    ranks = np.argsort(np.argsort(_blurred(np.log(typical), cells))) / typical.size
    activity = logs[:, ranks > 0.9].mean(axis=1) - logs[:, ranks > 0.5].mean(axis=1)
    calm = np.exp(_blurred(logs[activity <= np.quantile(activity, 0.3)].mean(axis=0), cells))
    filtered = is_filtered(calm, max(calm.min(), EMPTY * np.quantile(calm, 0.9)), variance)
    start, between, stop = _FILTERED_BANDS if filtered else _BANDS
    first, second = (ranks >= start) & (ranks < between), (ranks >= between) & (ranks < stop)
    floor = np.maximum(typical, np.median(typical))
    relative = power / floor
    levels = np.exp((logs - np.log(typical))[:, first].mean(axis=1) + np.float32(np.euler_gamma))
    counted = relative < _LOUD * levels[:, None] if noise is None else np.ones(power.shape, bool)

    def band(frequencies: Array) -> Array:
        scale = np.sqrt(frequencies / floor / (typical / floor * frequencies).mean())
        gain = (counted * scale.astype(np.float32)).reshape(cells.shape)
        residual = cuts.invert(noise_cells * gain, is_complex)
        return inner * (power_of(residual) / 2 if is_complex else np.square(residual))

    window = cuts.window
    inner = (np.square(window) > _INNER * window.max() ** 2).astype(np.float32)
    quiet, middle = band(first), band(second)
    powers = [
        np.log((power[:, one] / typical[one]).mean(axis=1) * np.median(typical[one]))
        for one in (first, second)
    ]
    tilts = powers[1] - powers[0]
    plain = tilts < np.log(_TEXTURED) + np.quantile(tilts, 0.2)
    plain &= power.max(axis=1) > _CONSTANT * power.mean()
    weights = inner * np.square(window) * plain.reshape(-1, *[1] * window.ndim)
    quiet[~plain] = middle[~plain] = 0

    own = power_of(cells).reshape(power.shape) if noise is not None else power
    ceiling = np.minimum(floor, 3 * np.quantile(typical, stop))
    strong = (own > _LOUD * levels[:, None] * ceiling).reshape(cells.shape)
    signal = cuts.invert(cells * strong, is_complex) / np.maximum(window, 0.05 * window.max())
    return Residuals(
        signal + cuts.means(patches),
        quiet,
        middle,
        weights,
        between - start,
        _contrast(powers[0], powers[1], filtered),
    )


def _blurred(values: Array, cells: Array) -> Array:
    """Over the grid of frequencies, of which `values` has one each."""
    grid = values.reshape(cells.shape[1:]).copy()
    grid.flat[0] = values.max()
    return uniform_filter(grid, 9 if grid.ndim == 1 else 3, mode="nearest").ravel()


def _contrast(quiet: Array, middle: Array, filtered: bool) -> Contrast:
    """From each patch's mean power in the two bands, as a logarithm."""
    order, quarter = np.argsort(quiet + middle), max(len(quiet) // 4, 1)
    low, high = order[:quarter], order[-quarter:]
    first, second = (float(np.median(b[high]) - np.median(b[low])) for b in (quiet, middle))
    tilt = np.inf if filtered else float(np.median((middle - quiet)[high]))
    return Contrast(first, second, tilt)


def without_texture(quiet: Array, middle: Array, error: Array | float) -> Array:
    """A change in the logarithm of the quiet band, less what the other shows to be texture."""
    sign = np.sign(quiet)
    excess = np.maximum(sign * (middle - quiet) - 1.5 * error, 0)
    unconfirmed = np.maximum(sign * (quiet - middle) - 3 * error, 0)
    return sign * np.maximum(np.abs(quiet) - 0.8 * excess - 0.5 * unconfirmed, 0)
