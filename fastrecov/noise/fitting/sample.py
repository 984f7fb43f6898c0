"""The samples of an item that its noise is fitted to, as the fit evens them out."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.groups import find_ridges, find_thin
from fastrecov.artefacts.noiseless import find_dead
from fastrecov.engine.tiles import Box, Shape
from fastrecov.noise.fitting.stripes import remove_stripes
from fastrecov.noise.grids import levels_in
from fastrecov.noise.laws import Law, stabiliser_for
from fastrecov.noise.scaling import find_scaling

Array = NDArray[Any]

_BRIDGED = 0.02  # of the samples may be missing here and there, and be filled in


@dataclass
class Channel:
    """One channel, in single precision and in units of its white floor. NaN is missing or dead."""

    takes: Array  # (1 or 2, windows, *filtered axes)
    scale: float
    zero: float
    law: Law = field(default_factory=lambda: Law(1.0))
    settled: bool = False  # whether the law was recognised, and needs no fit
    stripes: Array | None = None  # in the units of `evened`

    @property
    def exact(self) -> bool:
        """Whether these are raw counts, which are white and have nothing else to them."""
        return self.settled and bool(self.law.gain)

    @classmethod
    def read(cls, takes: list[list[Array]], sigma: float, known: Law | None) -> "Channel | None":
        """None if it is constant."""
        sigma = (known.gain or known.sigma) if known else sigma
        scalings = (find_scaling(window, sigma) for window in takes[0])
        if not (scaling := next(filter(None, scalings), None)):
            return None
        first = takes[0][0]
        dtype = np.complex64 if first.dtype.kind == "c" else np.float32
        values = np.empty((len(takes), len(takes[0]), *first.shape), dtype)
        zero = float(scaling.offset.real)
        for take, windows in zip(values, takes, strict=True):
            for plane, window in zip(take, windows, strict=True):
                scaling.normalise(window, plane)
                if (dead := find_dead(plane, float(bool(known and known.gain)))) is not None:
                    plane[dead] = np.nan
                if not known:
                    # The white floor of coloured noise is far under its deviation.
                    rows = plane[:: 1 + plane.size // 8192] if plane.ndim > 1 else plane[:8192]
                    steps = np.sort(np.nan_to_num(np.abs(np.diff(rows.ravel()))))
                    scale = max(1.0, steps[steps.size // 2] / 1.35 if steps.size else 0)
                    scaled = plane.real[None] / scale
                    thin = find_thin(scaled, find_ridges(scaled), 1)
                    plane.flat[thin.places] -= scale * thin.heights
        channel = cls(values, scaling.sigma, zero)
        if known:
            channel.law, channel.settled = known.in_units(1 / sigma, -zero / sigma), True
        return channel

    def evened(self, level: Array | None) -> Array:
        """The takes, with noise of one strength if the law and the level are right."""
        if self.law.is_constant:
            takes = self.takes / np.float32(self.law.sigma)
        else:
            takes = stabiliser_for(self.law).forward(self.takes)
            takes = (takes - np.nanmedian(takes.ravel()[:: 1 + takes.size // 999])).astype(
                np.float32
            )
        if self.stripes is not None:
            for take in takes:
                remove_stripes(take, self.stripes)
        return takes if level is None else takes / level


def bridge_scattered_gaps(channels: list[Channel]) -> Array | None:
    """Fill lone missing samples from the row. Returns the gaps that are left, in any channel."""
    gaps: Any = None
    for channel in channels:
        line = channel.takes.ravel()
        if not np.isnan(line.sum()):
            continue
        missing = np.isnan(line)
        lone = np.flatnonzero(missing[1:-1] & ~missing[2:] & ~missing[:-2]) + 1
        if lone.size < _BRIDGED * line.size:
            line[lone] = (line[lone - 1] + line[lone + 1]) / 2
        left = np.isnan(channel.takes).any(axis=0)
        gaps = left if gaps is None else gaps | left
    return gaps


def window_levels(levels: list[Array], shape: Shape, boxes: list[Box]) -> Array | None:
    return np.stack([levels_in(levels, shape, box) for box in boxes]) if levels else None


def noise_of(takes: Array) -> Array:
    """The only take, or the noise that two differ by."""
    return takes[0] if len(takes) == 1 else (takes[0] - takes[1]) * np.float32(math.sqrt(0.5))
