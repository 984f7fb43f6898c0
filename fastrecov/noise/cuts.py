"""Patches at fixed places in a sample, and their tapered spectra."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from fastrecov.engine.tiles import Shape
from fastrecov.noise.samples import even_sides
from fastrecov.noise.white.patches import patch_places, taper

Array = NDArray[Any]

_PATCH = {1: 4096, 2: 1024, 3: 4096}  # samples, by number of dimensions


@dataclass(frozen=True)
class Cuts:
    """For arrays of shape (windows, *filtered axes)."""

    sides: Shape
    places: tuple[Array, ...]  # each patch's window, and its start along each axis

    @classmethod
    def avoiding(cls, gaps: Array | None, shape: Shape, sides: Shape, samples: int) -> "Cuts":
        """Up to `samples` in all, evenly spread, where there are no gaps."""
        wanted = max(samples // math.prod(sides), 1)
        cuts = cls(sides, patch_places(shape, sides, wanted * (1 if gaps is None else 4)))
        if gaps is None:
            return cuts
        whole = np.flatnonzero(~cuts.take(gaps).any(axis=cuts.axes))[:wanted]
        return cls(sides, tuple(index[whole] for index in cuts.places))

    @classmethod
    def for_spectra(cls, shape: Shape, gaps: Array | None, samples: int) -> "Cuts":
        size = min(max(math.prod(shape) // 16, 128), _PATCH[len(shape) - 1])
        return cls.avoiding(gaps, shape, even_sides(shape[1:], size), samples)

    def __len__(self) -> int:
        return len(self.places[0])

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(1, 1 + len(self.sides)))

    @property
    def window(self) -> Array:
        return taper(self.sides)

    @property
    def redundancy(self) -> float:
        """How many neighbouring frequencies amount to one independent one."""
        return float(self.window.size * np.square(np.square(self.window)).sum())

    def take(self, array: Array) -> Array:
        return sliding_window_view(array, (1, *self.sides))[self.places][:, 0]

    def means(self, patches: Array) -> Array:
        rows, weights = patches.reshape(len(patches), -1), self.window.ravel()
        means = np.einsum("ps,s->p", rows, weights) / weights.sum()
        return means.reshape(-1, *[1] * len(self.sides))

    def transform(self, patches: Array) -> Array:
        """Less their means. Unit white noise has a power of 1 for each real component."""
        tapered = (patches - self.means(patches)) * self.window
        forward = fft.fftn if patches.dtype.kind == "c" else fft.rfftn
        return forward(tapered, axes=self.axes, overwrite_x=True, workers=1)

    def invert(self, cells: Array, is_complex: bool) -> Array:
        """The tapered patches."""
        inverse = fft.ifftn if is_complex else fft.irfftn
        return inverse(cells, self.sides, self.axes, overwrite_x=True, workers=1)


def power_of(cells: Array) -> Array:
    return np.square(cells.real) + np.square(cells.imag)


def patch_power(cuts: Cuts, windows: Array) -> Array:
    """(patches, *sides) at every frequency, for each real component."""
    cells = cuts.transform(cuts.take(windows))
    power = power_of(cells) + np.float32(1e-20)
    if windows.dtype.kind == "c":
        power /= 2
    else:
        mirror = np.ix_(*(-np.arange(n) % n for n in cuts.sides))
        rest = (*mirror[:-1], mirror[-1][..., power.shape[-1] :])
        mirrored = np.moveaxis(power.transpose(*cuts.axes, 0)[rest], -1, 0)
        power = np.concatenate([power, mirrored], axis=-1)
    # Taking off the mean emptied frequency 0, and lowered those beside it.
    rows, distance = power.reshape(len(power), -1), np.rint(bin_radii(cuts.sides) * 10).ravel()
    rows[:, (distance > 0) & (distance <= 10)] *= np.float32(1.35)
    rows[:, 0] = rows[:, distance == distance[1:].min()][:, 0]
    return power


def bin_radii(sides: tuple[int, ...]) -> Array:
    return np.sqrt(sum(np.square(k) for k in np.ix_(*(np.fft.fftfreq(n) * n for n in sides))))
