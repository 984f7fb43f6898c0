"""Generated movies, spectrum images and four-dimensional data, and two peers for them."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage


class Series(NamedTuple):
    clean: np.ndarray
    noisy: np.ndarray
    axes: tuple[int, ...]  # of frames or channels

    def gain(self, estimate):
        """In dB."""
        before, after = (np.mean(np.square(a - self.clean)) for a in (self.noisy, estimate))
        return float(10 * np.log10(before / after))

    def matrix(self, values):
        """A row for each frame or channel."""
        rows = math.prod(values.shape[axis] for axis in self.axes)
        return np.moveaxis(values, self.axes, range(len(self.axes))).reshape(rows, -1)


def counted(rates, mean, axes, rng):
    clean = rates * (mean / rates.mean())
    return Series(clean, rng.poisson(clean).astype(np.uint16), axes)


def smooth_field(rng, shape, width):
    """Of deviation 1."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap")
    return field / field.std()


def blob(shape, centre, width):
    """A Gaussian of height 1, with one width or one for each axis."""
    grids, widths = np.ogrid[*map(slice, shape)], np.broadcast_to(width, len(shape))
    return np.exp(
        -sum(((g - c) / w) ** 2 for g, c, w in zip(grids, centre, widths, strict=True)) / 2
    )


def firing_cells(frames=200, side=64, seed=0, photons=2.0, shake=0.0):
    """Cells that brighten at random and fade, over a still background."""
    rng, shape = np.random.default_rng(seed), (side, side)
    cells = np.array([blob(shape, rng.uniform(3, side - 3, 2), 2) for _ in range(side**2 // 150)])
    spikes = rng.exponential(2, (len(cells), frames)) * (rng.random((len(cells), frames)) < 0.02)
    fading = np.exp(-np.arange(40) / 8)
    traces = np.array([0.5 + np.convolve(train, fading)[:frames] for train in spikes])
    rates = np.tensordot(traces.T, cells, 1) + 0.4 * np.exp(0.5 * smooth_field(rng, shape, 1.5))
    for frame, shift in zip(rates, rng.normal(0, shake, (frames, 2)), strict=True):
        frame[...] = ndimage.shift(frame, shift, mode="grid-wrap").clip(0) if shake else frame
    return counted(rates, photons, (0,), rng)


LINES = (0.12, 0.3, 0.37, 0.55, 0.71, 0.86)  # where they lie along the spectrum


def grains(side=48, channels=384, seed=0, counts=0.15):
    """An X-ray map of three phases, each with a strong line and a faint one over a continuum."""
    rng, energy = np.random.default_rng(seed), np.linspace(0, 1, channels)
    peaks = [np.exp(-0.5 * ((energy - at) * channels / 2.2) ** 2) for at in LINES]
    spectra = [0.04 * np.exp(-2 * energy) + peaks[k] + 0.12 * peaks[k + 3] for k in range(3)]
    shares = np.exp(4 * np.array([smooth_field(rng, (side, side), 3) for _ in spectra]))
    return counted(np.tensordot(shares / shares.sum(0), spectra, (0, 0)), counts, (2,), rng)


def decays(side=40, bins=96, seed=0, photons=0.3):
    """A lifetime image: photons by time of arrival, with a faster decay inside a cell."""
    rng, inside = np.random.default_rng(seed), blob((side, side), (side / 2,) * 2, side / 4) > 0.5
    lifetimes = np.where(inside, bins / 12, bins / 5)[..., None]
    return counted(np.exp(-np.arange(bins) / lifetimes) / lifetimes + 2e-4, photons, (2,), rng)


def diffraction_scan(scan=16, detector=32, seed=0, counts=0.4):
    """Two grains of a crystal, turned against each other, under a wedge of thickness."""
    rng, shape = np.random.default_rng(seed), (detector, detector)

    def pattern(turn):
        spots = detector / 3.3 * np.exp(1j * (turn + np.pi / 3 * np.arange(6)))
        return sum(blob(shape, (detector / 2 + s.real, detector / 2 + s.imag), 1.3) for s in spots)

    grain = (smooth_field(rng, (scan, scan), scan / 5) > 0)[..., None, None]
    wedge = np.linspace(0.1, 0.4, scan)[:, None, None]
    direct = blob(shape, (detector / 2,) * 2, 1.5) + 0.005
    return counted(direct + wedge * np.where(grain, pattern(0), pattern(0.4)), counts, (0, 1), rng)


def creeping_nuclei(frames=12, depth=12, side=40, seed=0, photons=2.0):
    """Volumes in time, in which each nucleus moves its own way."""
    rng, shape = np.random.default_rng(seed), (depth, side, side)
    count = math.prod(shape) // 700
    starts, speeds = rng.uniform(0, shape, (count, 3)), rng.normal(0, 0.06, (count, 3))
    volumes = [sum(blob(shape, at, 1.8) for at in starts + t * speeds) for t in range(frames)]
    return counted(0.05 + np.array(volumes), photons, (0,), rng)


def wandering_beads(frames=40, side=96, seed=0):
    """Brownian motion, in Gaussian noise: a movie of no low rank."""
    rng, count = np.random.default_rng(seed), side**2 // 200
    paths = rng.uniform(0, side, (count, 2)) + rng.normal(0, 0.7, (frames, count, 2)).cumsum(0)
    clean = np.array([sum(blob((side, side), at, 1.8) for at in beads) for beads in paths])
    return Series(clean, rng.normal(clean, 0.3).astype(np.float32), (0,))


KINDS = {
    "firing cells": firing_cells,
    "shaking cells": lambda *sizes: firing_cells(*sizes, shake=1.5),
    "wandering beads": wandering_beads,
    "X-ray map": grains,
    "lifetime image": decays,
    "diffraction scan": diffraction_scan,
    "volumes in time": creeping_nuclei,
}


def pca(series, most=24):
    """Principal components, weighted if these are counts, at the rank that is truly best."""
    noisy, clean = series.matrix(series.noisy * 1.0), series.matrix(series.clean)
    scale = np.ones((1, 1))
    if series.noisy.dtype.kind == "u":  # as Keenan and Kotula (2004) weigh them
        scale = np.sqrt(np.outer(noisy.mean(1), noisy.mean(0)) + 1e-12)
    left, strengths, right = np.linalg.svd(noisy / scale, full_matrices=False)
    terms = (
        np.outer(u * s, v) * scale for u, s, v in zip(left.T, strengths, right[:most], strict=False)
    )
    best = min(itertools.accumulate(terms), key=lambda each: np.square(each - clean).sum())
    return _unfolded(series, best)


def mppca(series, patch=36):
    """Marchenko-Pastur PCA (Veraart and others, 2016), on half-overlapping patches of places."""
    places = [n for axis, n in enumerate(series.noisy.shape) if axis not in series.axes]
    data = series.matrix(series.noisy * 1.0).reshape(-1, *places)
    total, cover = np.zeros(data.shape), np.zeros(places)
    side = math.ceil(patch ** (1 / len(places)))
    starts = [np.unique(np.r_[0 : n - side : side // 2, max(n - side, 0)]) for n in places]
    for corner in itertools.product(*starts):
        box = tuple(slice(at, at + side) for at in corner)
        rows = data[:, *box].reshape(len(data), -1)
        total[:, *box] += _above_the_bulk(rows).reshape(data[:, *box].shape)
        cover[box] += 1
    return _unfolded(series, total / cover)


def _above_the_bulk(rows):
    """Drop the most eigenvalues that spread no wider than noise of their mean would."""
    left, strengths, right = np.linalg.svd(rows, full_matrices=False)
    powers, rank = np.square(strengths), 0
    while rank < len(powers) - 1:
        bulk = powers[rank:]
        if np.ptp(bulk) <= 4 * math.sqrt(len(bulk) / max(rows.shape)) * bulk.mean():
            break
        rank += 1
    rank = max(rank, 1)
    return left[:, :rank] * strengths[:rank] @ right[:rank]


def _unfolded(series, matrix):
    first = range(len(series.axes))
    shape = np.moveaxis(series.noisy, series.axes, first).shape
    return np.moveaxis(matrix.reshape(shape), first, series.axes)
