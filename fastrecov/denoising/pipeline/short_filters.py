"""The paper's penalized estimator with a short, centred filter, on half-overlapping blocks."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache, partial, reduce

import numpy as np

from fastrecov.denoising.pipeline.blocks import BlockGrid, in_batches, sine_taper
from fastrecov.denoising.pipeline.buffers import Buffers, Phases
from fastrecov.denoising.pipeline.canvas import Canvas, Triple, round_up, triple
from fastrecov.kernels.filters.bands import BandPlan, fit_strips
from fastrecov.kernels.lanes.register import WIDTH


@dataclass(frozen=True)
class ShortFilter:
    """A filter of `taps` (odd) with λ = 2 `penalty` N / M, for blocks of N samples and M taps."""

    taps: Triple
    grid: BlockGrid
    penalty: float
    sweeps: int = 3

    slots = 1

    def margin(self, shape: Triple) -> Triple:
        return triple(m + t // 2 for m, t in zip(self.grid.margin(shape), self.taps, strict=True))

    def phases(self, buffers: Buffers, slot: int) -> Phases:
        bands = self.grid.bands(buffers)
        return [
            [
                partial(self.run, buffers, slot, *at, band)
                for at in buffers.planes()
                for band in bands
            ]
        ]

    def run(self, buffers: Buffers, slot: int, channel: int, run: int, band: range) -> None:
        canvas, noise = buffers.canvas, buffers.noise[channel, slot, run]
        plan = _plan(self, canvas)
        window = plan.window_rows.size * plan.window_width + WIDTH
        vectors = max(window, plan.bands * max(plan.samples.size, plan.bands))
        work = buffers.workspace.array("work", (6, (vectors | 1) * WIDTH))
        canvas.clear(noise, band)
        z, y, x = self.grid.starts(canvas)
        first, rows = canvas.origin + band.start * canvas.strides[0], round_up(len(band), z.step)
        # The filter is real, so each part of complex data gets its own.
        parts = zip(canvas.split(buffers.data[channel, run]), canvas.split(noise), strict=True)
        # Neighbours go in different turns, so a sample's terms add up in one order in any stack.
        for (data, removed), turn in itertools.product(parts, (x[::2], x[1::2])):
            strips, used = in_batches(first + canvas.offsets(z[:1], y, turn), WIDTH)
            fit_strips(plan, data, removed, strips, used, rows, work)


@lru_cache(maxsize=16)
def _plan(fit: ShortFilter, canvas: Canvas) -> BandPlan:
    block, taps = fit.grid.block, np.array(fit.taps)
    reach, window = taps // 2, block + taps - 1
    window_strides = np.array([window[1] * window[2], window[2], 1], np.int64) * WIDTH
    shifts = np.array(list(itertools.product(*(range(-r, r + 1) for r in reach))))
    pairs = shifts[len(shifts) // 2 + 1 :]  # one of each ±s, which also lists the frequencies
    cosines = np.zeros((round_up(len(pairs), 4), len(pairs)), np.float32)
    cosines[: len(pairs)] = 2 / len(shifts) * np.cos(2 * np.pi * pairs @ (pairs / taps).T)
    taper = reduce(np.multiply.outer, [sine_taper(b) ** 2 for b in block]).ravel()
    z, y, x = (range(-r, b + r) for r, b in zip(reach, block, strict=True))
    return BandPlan(
        len(cosines),
        fit.grid.hop[0],
        *block,
        len(x),
        *canvas.strides[:2],
        fit.sweeps,
        np.float32(2 * fit.penalty * math.prod(block) / len(shifts)),
        canvas.offsets(z, y, x[:1]),
        (np.indices(block).reshape(3, -1).T + reach) @ window_strides,
        pairs @ window_strides,
        cosines,
        (taper * math.prod(fit.grid.hop) / taper.sum()).astype(np.float32),
    )
