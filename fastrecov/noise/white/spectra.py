"""Tapered spectra of patches, scaled so that white noise has the same power in every cell.

These few small transforms use NumPy's FFT: importing pyFFTW would cost as much as a hundred of
these estimates, in the first call of every process.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.tiles import Shape
from fastrecov.noise.white.patches import Patches, taper

Array = NDArray[Any]

_FILL_PASSES = 24


class Spectra:
    """`power` is (patches, frequencies), without frequency 0, per real component of the noise."""

    def __init__(self, patches: Patches) -> None:
        self.sides: Shape = patches.values.shape[1:]
        self._is_complex, window = patches.values.dtype.kind == "c", taper(self.sides)
        tapered = patches.values * window
        self._cells = _forward(tapered)
        if patches.missing is not None:
            self._fill(tapered, patches.missing)
        self.power = _power(self._cells)[:, 1:] / _white_power(self.sides, self._is_complex)
        if patches.missing is not None:
            present = np.where(patches.missing, 0, np.square(window)).reshape(len(tapered), -1)
            self.power /= present.sum(axis=1, keepdims=True)

    @property
    def redundancy(self) -> float:
        """How many neighbouring frequencies amount to one independent one, given the taper."""
        window = taper(self.sides)
        return float(window.size * np.square(np.square(window)).sum())

    @functools.cached_property
    def squared_radii(self) -> Array:
        """Each column's squared distance from frequency 0, where half a cycle a sample is 1."""
        axes = zip(self.sides, self._cells.shape[1:], strict=True)
        squares = [(2 * np.fft.fftfreq(side)[:kept]) ** 2 for side, kept in axes]
        return functools.reduce(np.add.outer, squares).ravel()[1:]

    def band(self, frequencies: Array, count: int) -> Array:
        """The first `count` tapered patches, with only the frequencies of these columns."""
        gain = np.zeros(self._cells.shape[1:], np.float32)
        gain.flat[frequencies + 1] = 1
        return self._inverse(self._cells[:count] * gain)

    def _fill(self, tapered: Array, missing: Array) -> None:
        """Fill the gaps from the cells that stand out, or the signal would leak into all of them.

        Each pass lowers the leakage, and with it the level that a cell has to stand above.
        """
        previous, momentum = np.zeros_like(tapered), 0.7 * float(missing.mean())
        for _ in range(_FILL_PASSES):
            power = _power(self._cells)
            middle = np.partition(power, power.shape[1] // 2, axis=1)[:, [power.shape[1] // 2]]
            strong = (power > 10 * middle).reshape(self._cells.shape)  # 0.1% of noise's cells
            guess = self._inverse(self._cells * strong)
            np.copyto(tapered, guess + momentum * (guess - previous), where=missing)
            previous = guess
            self._cells = _forward(tapered)

    def _inverse(self, cells: Array) -> Array:
        inverse = np.fft.ifftn if self._is_complex else np.fft.irfftn
        return inverse(cells, self.sides, range(1, cells.ndim), "ortho")


def _forward(patches: Array) -> Array:
    forward = np.fft.fftn if patches.dtype.kind == "c" else np.fft.rfftn
    return forward(patches, axes=range(1, patches.ndim), norm="ortho")


def _power(cells: Array) -> Array:
    rows = cells.reshape(len(cells), -1)
    return np.square(rows.real) + np.square(rows.imag)


@functools.lru_cache(maxsize=32)
def _white_power(sides: Shape, is_complex: bool) -> Array:
    """What unit noise leaves in each cell: taking off the mean lowers those next to frequency 0."""
    window = taper(sides).astype(np.complex64 if is_complex else np.float32)
    cells = _forward(np.stack([window / window.sum(), window**2])).reshape(2, -1)
    mean, square = cells[:, 1:] / cells[:, :1]
    lowered = 1 - 2 * (square * mean.conj()).real + np.abs(mean) ** 2
    return (1 + is_complex) * lowered / window.size
