"""The mean squared error of each sample of the result, in units of σ².

For the posterior mean in Gaussian noise, that is the derivative of the sample's estimate by the
sample itself. The nudged run measures it, but with so much scatter that it must be averaged.
"""

import math

import numpy as np

from fastrecov.denoising.pipeline.buffers import NUDGED, PLAIN, Buffers
from fastrecov.denoising.pipeline.mixing import pooled
from fastrecov.kernels.filters.mixing import NUDGE
from fastrecov.kernels.lanes.vector import Floats

_DEVIATION = {1: 128, 2: 6, 3: 3}  # of the average, by number of dimensions
_FLOOR = 0.2  # of the mean


def write_variance(buffers: Buffers, channel: int, variance: Floats) -> None:
    """Fill `variance`, (z, y, x), summed over the parts of complex data."""
    canvas, noise = buffers.canvas, buffers.noise[channel, 0]
    probe = canvas.tile(buffers.probe)
    change = canvas.tile(noise[NUDGED]) - canvas.tile(noise[PLAIN])
    slopes = (probe * (probe - change / NUDGE)).sum(axis=0)
    deviation = _DEVIATION[canvas.dimensions]
    axes = tuple(axis for axis, n in enumerate(canvas.item) if n > 1)
    sums = np.stack([slopes, np.abs(probe[0]), np.ones_like(slopes)], axis=-1)
    sums = pooled(sums, deviation, axes)
    slope, present = sums[..., 0] / (sums[..., 1] + 1e-3), sums[..., 1] / sums[..., 2]
    floor = _FLOOR * np.maximum(slope.mean(axes, float, keepdims=True), 1 / math.prod(canvas.item))
    np.clip(slope, floor.astype(np.float32), canvas.parts, out=variance)
    if not probe.all():
        data = np.moveaxis(canvas.tile(buffers.data[channel, PLAIN]), 0, -1)
        spread = data.var(axes, float, keepdims=True).sum(axis=-1).astype(np.float32)
        variance += (probe[0] == 0) * (canvas.parts + spread * (1 - present))
