"""Small buffers of random numbers, on which to hold an estimator to a naive reference."""

import itertools

import numpy as np

from fastrecov.denoising.pipeline.buffers import Buffers
from fastrecov.denoising.pipeline.stages import canvas_for
from fastrecov.engine.workspace import Workspace


def random_buffers(estimators, shape, parts=1, slots=1):
    """Data and pilot are a wave plus noise, margins included."""
    canvas = canvas_for([estimators], shape, parts)
    buffers = Buffers.allocate(canvas, 1, slots, Workspace())
    rng, wave = np.random.default_rng(0), 5 + 3 * np.cos(0.7 * np.arange(canvas.size))
    buffers.data[:] = wave + rng.normal(0, 1, buffers.data.shape)
    buffers.pilot[:] = wave + rng.normal(0, 0.5, buffers.data.shape)
    buffers.noise[:] = rng.normal(0, 1, buffers.noise.shape)
    buffers.probe[:] = 0
    canvas.tile(buffers.probe)[:] = rng.choice([-1, 1], (parts, *shape))
    return buffers


def run(phases):
    for task in itertools.chain(*phases):
        task()


def padded(canvas, plane):
    """A plane with its margins, in double precision, real or complex."""
    parts = canvas.box(plane).astype(float)
    return parts[0] if canvas.parts == 1 else parts[0] + 1j * parts[1]


def box(canvas, corner, size):
    """Slices into `padded`, from a corner in the tile's coordinates."""
    return tuple(
        slice(s + c, s + c + n) for s, c, n in zip(canvas.start, corner, size, strict=True)
    )


def inside(canvas, array):
    return array[box(canvas, (0, 0, 0), canvas.shape)]


def sine_window(size):
    z, y, x = (np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in size)
    return z[:, None, None] * y[:, None] * x


def blend_blocks(canvas, grid, tapered_residual):
    """Overlap and add what `tapered_residual(corner)` gives, which has had one sine taper."""
    taper = sine_window(grid.block)
    total, weight = np.zeros(canvas.padded, complex), np.zeros(canvas.padded)
    axes = (range(h - b, n, h) for n, b, h in zip(canvas.shape, grid.block, grid.hop, strict=True))
    for corner in itertools.product(*axes):
        total[box(canvas, corner, grid.block)] += taper * tapered_residual(corner)
        weight[box(canvas, corner, grid.block)] += taper**2
    return inside(canvas, total) / inside(canvas, weight)
