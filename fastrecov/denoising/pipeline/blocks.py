"""Overlapping blocks, and the batches in which the kernels visit them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.pipeline.buffers import Buffers
from fastrecov.denoising.pipeline.canvas import Canvas, Triple, triple
from fastrecov.kernels.lanes.vector import Offsets


def sine_taper(length: int) -> NDArray[np.float64]:
    """Its square sums to a constant at any hop that divides half its length."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length)


@dataclass(frozen=True)
class BlockGrid:
    """Blocks that start every `hop`, as many as put each sample in the same number of them."""

    block: Triple
    hop: Triple

    def margin(self, shape: Triple) -> Triple:
        return triple(b - h + -n % h for n, b, h in zip(shape, self.block, self.hop, strict=True))

    def bands(self, buffers: Buffers) -> list[range]:
        """Each band redoes the blocks that it shares with its neighbours, so it is many deep."""
        return buffers.bands(self.hop[0], 16 * self.block[0])

    def starts(self, canvas: Canvas) -> list[range]:
        return [
            range(h - b, n, h) for n, b, h in zip(canvas.shape, self.block, self.hop, strict=True)
        ]


def in_batches(corners: Offsets, size: int) -> tuple[Offsets, Offsets]:
    """(batches, size), with the last corner repeated to fill up, and how many of each count."""
    used = np.minimum(np.arange(corners.size, 0, -size, dtype=np.int64), size)
    return corners.take(np.arange(used.size * size), mode="clip").reshape(-1, size), used
