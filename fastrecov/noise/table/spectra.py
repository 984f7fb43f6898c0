"""Tapered spectra of patches, scaled so that white noise has its variance in every cell."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fastrecov.noise.table.frequencies import frequencies_of
from fastrecov.noise.table.patches import Patches, taper, weight_of

Array = NDArray[Any]

EMPTY = 3e-3  # of the loud frequencies' power: what lies under it may be only their leakage
MEDIAN_SQUARE = 0.455  # of a unit Gaussian
_FILL_PASSES = 24
_STANDS_OUT = 10  # times the median power, which 0.1% of the cells of noise exceed
_TINY = np.float32(1e-20)  # keeps logarithms and ratios finite


class Spectra:
    """`power` is (frequencies, patches), for each real component of the noise."""

    def __init__(self, patches: Patches) -> None:
        self.patches = patches
        self.frequencies = frequencies_of(patches.sides, patches.values.dtype.kind == "c")
        self.tapered = patches.values * taper(patches.sides)
        self.cells = self._forward(self.tapered)
        if patches.missing is not None:
            self._fill(patches.missing)
        self.power = self._power_of(self.cells)
        if patches.missing is not None:
            self.power /= 1 - weight_of(patches.missing)

    def _power_of(self, cells: Array) -> Array:
        power = _squared(cells.reshape(len(cells), -1)).T[self.frequencies.cells]
        power /= self.frequencies.white_power[:, None]
        power += _TINY
        return power

    def rows(self) -> Array:
        """The complex cells, laid out as `power` is."""
        return self.cells.reshape(len(self.cells), -1).T[self.frequencies.cells]

    def with_cells(self, cells: Array) -> "Spectra":
        """A table of the same patches with the power of these cells, (frequencies, patches)."""
        other = object.__new__(Spectra)
        other.patches, other.frequencies = self.patches, self.frequencies
        other.power = _squared(cells) / self.frequencies.white_power[:, None] + _TINY
        return other

    @functools.cached_property
    def logs(self) -> Array:
        """Of `power`, raised so that noise has the logarithm of its variance as their mean."""
        return np.log(self.power) + np.float32(np.euler_gamma)

    @functools.cached_property
    def typical(self) -> Array:
        """Each frequency's power, which a few loud patches do not sway."""
        return self.frequencies.smoothed(np.exp(self.logs.mean(axis=1)))

    def levels(self, shape: Array) -> Array:
        """Each patch's power over `shape`, at the frequencies that have the least signal."""
        heights = self.typical / shape
        heights[shape < EMPTY * np.quantile(shape, 0.9)] = np.inf
        rows = heights <= np.quantile(heights[np.isfinite(heights)], 0.6)
        return np.exp(self.logs[rows].mean(axis=0) - np.log(shape[rows]).mean())

    def filtered(self, gains: Array) -> Array:
        """The tapered patches, through a gain for each cell of the table."""
        stored = gains[self.frequencies.row_of_cell]
        stored[0] = 0
        return self._inverse(self.cells * stored.T.reshape(self.cells.shape))

    def standardised(self, gains: Array) -> Array:
        """(patches, samples) from each one's middle, filtered, with a mean square of 1."""
        window = taper(self.patches.sides)
        filtered = self.filtered(np.broadcast_to(gains[:, None], self.power.shape))
        values = filtered[:, (inner := window > window.max() / 2)].real / window[inner]
        return values / np.sqrt(np.square(values).mean(axis=1, keepdims=True) + _TINY)

    def _fill(self, missing: Array) -> None:
        """Fill the gaps from the cells that stand out, or the signal would leak into all of them.

        Each pass lowers the leakage, and with it the level that a cell has to stand above.
        """
        gappy = np.flatnonzero(missing.reshape(len(missing), -1).any(axis=1))
        tapered, cells, missing = self.tapered[gappy], self.cells[gappy], missing[gappy]
        previous, momentum = np.zeros_like(tapered), 0.7 * float(missing.mean())
        # Each pass leaves about the gaps' share of the leakage, so a few gaps need few passes.
        for _ in range(min(3 + int(200 * missing.mean()), _FILL_PASSES)):
            power = _squared(cells.reshape(len(cells), -1))
            middle = np.partition(power, power.shape[1] // 2, axis=1)[:, [power.shape[1] // 2]]
            guess = self._inverse(cells * (power > _STANDS_OUT * middle).reshape(cells.shape))
            np.copyto(tapered, guess + momentum * (guess - previous), where=missing)
            previous, cells = guess, self._forward(tapered)
        self.tapered[gappy], self.cells[gappy] = tapered, cells

    def _forward(self, patches: Array) -> Array:
        forward = fft.fftn if self.frequencies.is_complex else fft.rfftn
        return forward(patches, axes=range(1, patches.ndim), workers=1)

    def _inverse(self, cells: Array) -> Array:
        inverse = fft.ifftn if self.frequencies.is_complex else fft.irfftn
        return inverse(cells, self.patches.sides, range(1, cells.ndim), workers=1)


def _squared(cells: Array) -> Array:
    return np.square(cells.real) + np.square(cells.imag)
