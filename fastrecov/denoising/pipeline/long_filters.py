"""Filters as long as their block: the ℓ1 fit, and its refit against a pilot.

On a block that is tapered and taken as periodic, the sub-bands are orthogonal, so both fits have
a closed form in its DFT.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from fastrecov.denoising.pipeline.blocks import SQUARE, BlockGrid, sine_taper
from fastrecov.denoising.pipeline.buffers import RUNS, Buffers, Phases
from fastrecov.denoising.pipeline.canvas import Canvas, Triple
from fastrecov.kernels.filters.spectral import SpectralPlan, filter_strips
from fastrecov.kernels.lanes.fft import ENTRY
from fastrecov.kernels.lanes.vector import LANES, Floats

_BATCH_ENTRIES = 64


@dataclass(frozen=True)
class LongFilter:
    """`penalty` is in units of the noise's power in one frequency bin."""

    grid: BlockGrid
    penalty: float
    refit: bool

    slots = 1

    def margin(self, shape: Triple) -> Triple:
        return self.grid.margin(shape)

    def phases(self, buffers: Buffers, slot: int) -> Phases:
        # Large blocks make few strips, and then both runs fit in the lanes together.
        together = self.grid.count_strips(buffers.canvas) * len(RUNS) <= LANES
        groups = [slice(None)] if together else [slice(run, run + 1) for run in RUNS]
        jobs = itertools.product(buffers.channels, groups, self.grid.bands(buffers))
        return [[partial(self.run, buffers, slot, *job) for job in jobs]]

    def run(self, buffers: Buffers, slot: int, channel: int, runs: slice, band: range) -> None:
        canvas, (block, hop) = buffers.canvas, (self.grid.block, self.grid.hop)
        plan = _plan(self.grid, canvas)
        bins = plan.height * plan.row_bins
        energy = math.prod(max(b / 2, 1) for b in block)  # of the taper
        noise = buffers.noise[channel, slot, runs]
        for plane in noise:
            canvas.section(plane, band).fill(0)
        row_floats = 2 * max(plan.width, LANES) * LANES
        filter_strips(
            plan,
            buffers.data[channel, runs].ravel(),
            buffers.pilot[channel, runs].ravel(),
            noise.ravel(),
            *self.grid.strips(canvas, band, len(noise)),
            self.refit,
            np.float32(self.penalty * energy * canvas.parts),
            np.float32(math.prod(hop) / (energy * bins * plan.depth)),
            buffers.workspace.array("rings", (3, bins * (plan.depth + 1) * ENTRY)),
            buffers.workspace.array(
                "work", (max(bins * ENTRY + row_floats, 2 * plan.batch * plan.depth * ENTRY),)
            ),
        )


def _interleaved(values: ArrayLike) -> Floats:
    return np.ascontiguousarray(values, np.complex64).ravel().view(np.float32)


def _shifted_taper(length: int) -> np.ndarray:
    """The taper, with the rotation that moves every frequency by half a bin."""
    return sine_taper(length) * np.exp(-1j * np.pi * np.arange(length) / length)


def _transform_of_ones(length: int) -> np.ndarray:
    """Only the first bin and the last, which bit reversal leaves in place."""
    spectrum = np.zeros(length, complex)
    taper = _shifted_taper(length)
    spectrum[-1] = taper @ np.exp(2j * np.pi * np.arange(length) / length)
    spectrum[0] = taper.sum()
    return spectrum


@lru_cache(maxsize=32)
def _tables(block: Triple, is_complex: bool) -> tuple[np.ndarray, ...]:
    depth, height, width = block
    row, row_level = _shifted_taper(width), _transform_of_ones(width)
    if is_complex:
        pairs = np.stack([row, 1j * row], axis=1)
    else:  # folding the halves of a row onto each other leaves its even bins
        pairs, row_level = row.reshape(2, -1).T, row_level[: width // 2]
    level = np.outer(_transform_of_ones(height), row_level).ravel()
    weights = sine_taper(depth) ** 2
    spans = [1 << bit for bit in range(max(block).bit_length())]
    roots = np.concatenate([[0], *(np.exp(-2j * np.pi * np.arange(n) / n) for n in spans)])
    return (
        _interleaved(roots),
        _interleaved(_shifted_taper(height)[:, None, None] * pairs),
        _interleaved(_shifted_taper(depth)),
        _interleaved(level),
        np.flatnonzero(level).astype(np.int64),
        (weights / weights.sum() / np.sum(np.abs(level) ** 2)).astype(np.float32),
    )


@lru_cache(maxsize=64)
def _plan(grid: BlockGrid, canvas: Canvas) -> SpectralPlan:
    depth, height, width = grid.block
    row_bins = width * canvas.parts // 2
    batch = max(1, min(height * row_bins, _BATCH_ENTRIES // depth))
    imaginary = canvas.part_size * (canvas.parts - 1)
    geometry = (*grid.block, row_bins, grid.hop[0], *canvas.strides[:2], imaginary, batch)
    return SpectralPlan._make((*geometry, *_tables(grid.block, canvas.parts == 2), SQUARE))
