"""Scenes that are given by a formula, so that a moved one needs no interpolation."""

import numpy as np


def blobs(shifts, shape=(64, 72), widths=(1.2, 3), seed=0, count=90):
    """A frame for each shift, with a mean of about 1. The scene goes on beyond the frames."""
    rng, shifts = np.random.default_rng(seed), np.asarray(shifts, float)
    centres = rng.uniform(-12, np.add(shape, 12), (count, len(shape)))
    spreads, heights = rng.uniform(*widths, count), rng.uniform(0.5, 1.5, count)
    letters, factors = "xyz"[: len(shape)], []
    for axis, length in enumerate(shape):
        apart = np.arange(length) - shifts[:, axis, None, None] - centres[:, axis, None]
        factors.append(np.exp(-0.5 * (apart / spreads[:, None]) ** 2))
    sums = f"k,{','.join('tk' + a for a in letters)}->t{letters}"
    frames = 0.05 + np.einsum(sums, heights, *factors, optimize=True)
    return frames / frames[0].mean()


def lattice(shifts, side=96):
    rows, columns = np.indices((side, side))[:, None] - np.transpose(shifts)[..., None, None]
    return 1 + 0.4 * np.cos(0.8 * rows + 0.15 * columns) + 0.4 * np.cos(0.25 * rows + 0.9 * columns)


def walk(count, axes=2, step=0.5, seed=0):
    """A drift with a random walk on it, from 0."""
    steps = np.random.default_rng(seed).normal((0.3, -0.2, 0.1)[:axes], step, (count, axes))
    return np.cumsum(steps, axis=0) - steps[0]


def counted(rates, seed=1):
    return np.random.default_rng(seed).poisson(rates).astype("u2")


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
